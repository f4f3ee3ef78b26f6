"""Stamps that count from 1970, as some programs send in place of the LSL clock's."""

import time
from collections.abc import Callable

from acquisition.model.signals import Floats

UNIX_S = 1e9
"""No computer has been up for this long, so a later stamp is a Unix time."""


class WallClock:
    """Moves Unix times, in seconds or in milliseconds, onto `clock`."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._offset_s = clock() - time.time()

    def convert(self, stamps: Floats) -> Floats:
        before_s, wall_s, after_s = self._clock(), time.time(), self._clock()
        offset_s = (before_s + after_s) / 2 - wall_s
        # The two clocks drift apart. A reading that was held up would look like that too.
        if after_s - before_s < 5e-5 and abs(offset_s - self._offset_s) > 1e-4:
            self._offset_s = offset_s
        return stamps / (1000 if stamps[0] > 100 * UNIX_S else 1) + self._offset_s
