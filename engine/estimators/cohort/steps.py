"""A baseline hazard that jumps at the event times, as parameters of a full likelihood."""

import numpy as np

from engine import limits
from engine.families.risk_sets import EventTimes, Totals, Windows
from engine.numerics.arrays import Array
from engine.study.subjects import Subjects

MOST_JUMPS = 1_500


class Steps:
    """Past `most` event times, each run of neighbours shares a jump, for those at risk at its start."""

    def __init__(self, subjects: Subjects, rows: Array, most: int) -> None:
        response, self.rows, self.frequency = subjects.known_response, rows, subjects.frequency[rows]
        is_event = np.zeros(len(subjects), dtype=bool)
        is_event[rows] = response.value[rows] > 0
        times = EventTimes(response, is_event)
        place = np.arange(len(times)) - np.searchsorted(times.group, times.group)
        starts = place % -(-len(times) // most) == 0
        self.times = EventTimes(response, is_event & starts[times.windows(response).end - 1])
        limits.require(
            len(self.times), 2 * MOST_JUMPS, "jumps in the baseline hazards", "Use fewer baselines."
        )
        first, end, _ = self.times.windows(response)
        self._first, self._end = np.where(is_event, np.minimum(first, end - 1), first), end
        self.events = np.bincount(end[is_event] - 1, subjects.frequency[is_event], len(self.times))

    def windows(self, rows: Array) -> Windows:
        """The jumps at which each of some rows is at risk."""
        return Windows(self._first[rows], self._end[rows], len(self.events))

    def log_jumps(self, eta: Array) -> Array:
        """Breslow's, for a linear predictor on each of `rows`."""
        return np.log(self.events / Totals(self.windows(self.rows))(self.frequency * np.exp(eta)))
