"""Progress in words: the stage that the work is in, and how long it has left."""

import time
from collections.abc import Callable

from unsmear.pipeline.api import FIT_SHARE

# The speed so far means little until the work has run for this long.
LEAST_SECONDS = 2.0
# Up to this share of a fit, only the survey is done, which says little of the rest.
LEAST_FITTED = 0.11


class Pace:
    """Watches one piece of work. If it is `staged`, it is one restoration, which fits first.

    The fit's time says nothing of how long a large image will take, so each has its own estimate.
    """

    def __init__(self, staged: bool = True, clock: Callable[[], float] = time.monotonic) -> None:
        self._staged, self._clock, self._began = staged, clock, clock()
        self._steady_since: tuple[float, float] | None = None
        self._reported = self._began, 0.0

    def words(self, done: float) -> str:
        now = self._clock()
        if self._steady_since is None and done >= FIT_SHARE * self._staged:
            self._steady_since = now, done
        then, done_then = self._steady_since or (now, done)
        if self._steady_since is None and (left := self._left_of_the_fit(done, now)) >= 1:
            return f"{self._stage(done)}, about {_duration(left)} left of this step"
        if now - then >= LEAST_SECONDS and done_then < done < 1:
            left = (now - then) * (1 - done) / (done - done_then)
            return f"{self._stage(done)}, about {_duration(max(left, 1))} left"
        return f"{self._stage(done)}, {_duration(now - self._began)} so far"

    def _left_of_the_fit(self, done: float, now: float) -> float:
        """A fit reports seldom, so this counts down from its last report. Below 1, it is not known."""
        if done > self._reported[1]:
            self._reported = now, done
        fitted, spent = self._reported[1] / FIT_SHARE, now - self._began
        if spent < LEAST_SECONDS or fitted <= LEAST_FITTED:
            return 0.0
        return (self._reported[0] - self._began) / fitted - spent

    def _stage(self, done: float) -> str:
        if not self._staged:
            return "Working"
        if done < FIT_SHARE:
            return "Finding the blur" if done else "Measuring the noise"
        return "Restoring" if done < 1 else "Checking the result"


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
