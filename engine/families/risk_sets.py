"""Sums over risk sets by running totals, so that nothing is subjects × event times."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from engine.families.base import Response
from engine.numerics.arrays import Array


class Windows(NamedTuple):
    """Each subject is at risk at the event times numbered from `first` to just before `end`."""

    first: Array
    end: Array
    times: int

    def over(self, values: Array) -> Array:
        """Each subject's sum of values by event time, (times, …) to (subjects, …)."""
        running = np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])
        return running.take(self.end, axis=0) - running.take(self.first, axis=0)

    def gram(self, values: Array) -> Array:
        """For each pair of event times, the sum of the values of those at risk at both."""
        size = self.times + 1
        corners = np.bincount(self.first * size + self.end, values, size * size).reshape(size, size)
        upper = np.triu(corners.cumsum(axis=0)[:-1, :0:-1].cumsum(axis=1)[:, ::-1])
        return upper + np.triu(upper, 1).T


class Totals:
    """Sums over the subjects at risk at each event time."""

    def __init__(self, windows: Windows) -> None:
        self.windows = windows

    def __call__(self, values: Array) -> Array:
        """(subjects, …) to (times, …). Summing from the last time keeps the digits of the small late sets."""
        return np.cumsum((self._changes @ values)[:0:-1], axis=0)[::-1]

    @cached_property
    def _changes(self) -> sparse.csc_array:
        first, end, times = self.windows
        rows, signs = np.column_stack([first, end]).ravel(), np.tile([-1.0, 1.0], len(end))
        return sparse.csc_array((signs, rows, np.arange(0, len(rows) + 1, 2)), shape=(times + 1, len(end)))


class EventTimes:
    """The distinct times of some events, in order within each baseline's group."""

    def __init__(self, response: Response, is_event: Array) -> None:
        assert response.time is not None
        self._span = 2.0 ** np.ceil(np.log2(2 * np.abs(response.time).max() + 1))
        self._keys, first = np.unique(
            self._key(response.time, response.baseline)[is_event], return_index=True
        )
        self.time = response.time[is_event][first]
        self.group = 0 * first if response.baseline is None else response.baseline[is_event][first]

    def __len__(self) -> int:
        return len(self._keys)

    def windows(self, response: Response) -> Windows:
        """When each subject is at risk: after entry, and up to and at exit."""
        assert response.time is not None
        end = np.searchsorted(self._keys, self._key(response.time, response.baseline), side="right")
        if response.entry is None and response.baseline is None:
            return Windows(np.zeros_like(end), end, len(self))
        entry = np.full(len(end), -np.inf) if response.entry is None else response.entry
        first = np.searchsorted(self._keys, self._key(entry, response.baseline), side="right")
        return Windows(np.minimum(first, end), end, len(self))

    def up_to(self, time: float, group: int) -> Array:
        """Which of these times one baseline has reached by `time`."""
        return (self.group == group) & (self.time <= time)

    def is_event_time(self, response: Response, windows: Windows) -> Array:
        """Whether each subject's exit is at one of these times."""
        assert response.time is not None
        return self._keys.take(windows.end - 1) == self._key(response.time, response.baseline)

    def _key(self, time: Array, group: Array | None) -> Array:
        time = np.clip(time, -self._span, self._span)
        return time if group is None else time + 4 * self._span * group


def life_table(response: Response, frequency: Array) -> tuple[Windows, Array, Array]:
    """When each subject is at risk and, at each event time, the number of events and the number at risk."""
    windows = EventTimes(response, response.value > 0).windows(response)
    events = np.bincount(np.maximum(windows.end - 1, 0), response.value * frequency, windows.times)
    return windows, events, Totals(windows)(frequency)
