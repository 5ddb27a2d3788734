"""A simulation that runs in the background, so that it outlives a look at another page."""

import threading
import time
from contextlib import closing

from engine import TwoPhaseError
from engine.simulation.results import Simulation
from engine.simulation.runner import Experiment

MOST_SECONDS = 600
_places = threading.Semaphore(4)
"""Runs beyond this many wait their turn, so that a class cannot bring the server to a halt."""


class Job:
    """One run. `result` holds what has been simulated so far."""

    def __init__(self, experiment: Experiment, signature: str) -> None:
        self.signature = signature
        self.result: Simulation | None = None
        self.error: str | None = None
        self._stop, self._started = threading.Event(), time.monotonic()
        self._thread = threading.Thread(target=self._run, args=[experiment], daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        """Whether more results may come."""
        return self._thread.is_alive() and not self._stop.is_set()

    @property
    def seconds_left(self) -> float | None:
        """At the pace so far."""
        if (result := self.result) is None:
            return None
        return (time.monotonic() - self._started) * (result.total - result.done) / result.done

    def wait(self, seconds: float) -> None:
        """Give a short run the time to finish."""
        self._thread.join(seconds)

    def stop(self) -> None:
        """Stop, and keep what there is."""
        self._stop.set()

    def _run(self, experiment: Experiment) -> None:
        with _places, closing(experiment.stream()) as results:
            self._started = time.monotonic()
            try:
                for result in () if self._stop.is_set() else results:
                    if self._stop.is_set():
                        return
                    self.result = result
                    if result.done < result.total and time.monotonic() - self._started > MOST_SECONDS:
                        self.error = (
                            f"The page stops a run after {MOST_SECONDS // 60} minutes. 'twophase simulate' "
                            "has no such limit."
                        )
                        return
            except TwoPhaseError as error:
                self.error = str(error)
