"""The time at which to stop."""

from __future__ import annotations

import math
import time

from skmosparse._runtime.checks import check_positive


class Deadline:
    """It reads the wall clock, so that it holds in other processes."""

    def __init__(self, seconds: float | None = None, within: Deadline | None = None) -> None:
        self.end = math.inf if seconds is None else time.time() + seconds
        #: Set after Ctrl-C or an error, to stop the threads that share this deadline.
        self.abandoned = False
        self._within = within

    @classmethod
    def after(cls, seconds: float | None, name: str) -> Deadline:
        """The deadline that a user's argument asks for."""
        if seconds is None or seconds == math.inf:
            return cls()
        return cls(check_positive(seconds, name, allow_zero=True))

    def leave_if_abandoned(self) -> None:
        if self.abandoned:
            raise KeyboardInterrupt
        if self._within is not None:
            self._within.leave_if_abandoned()

    def remaining(self) -> float:
        return max(self.end - time.time(), 0.0)

    def passed(self) -> bool:
        self.leave_if_abandoned()
        return time.time() >= self.end or (self._within is not None and self._within.passed())

    def share(self, fraction: float) -> Deadline:
        """An earlier deadline, after `fraction` of the time that is left."""
        return Deadline(fraction * self.remaining(), within=self)
