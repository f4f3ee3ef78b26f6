"""Decides when to search for the mains, and when to fit the weights anew.

The kernel stops for this at frames that depend on the signal alone, never on the chunks.
"""

import math
from collections.abc import Callable

import numpy as np

from stream_filters.rls import loop, tracker
from stream_filters.rls.fit import fit, frequency_error_hz
from stream_filters.rls.plan import FIT_BLOCKS, SEARCH_S
from stream_filters.rls.search import ENOUGH, SHORTEST_S, Found, Search

EAGER_S, SEARCH_EVERY_S, CHECK_EVERY_S = 0.25, 1.0, 16.0
REFIT_S = 0.12


class Startup:
    """`place` is the compiled `loop.place`."""

    def __init__(
        self, state: loop.State, nominal_hz: float | None, place: Callable[..., None]
    ) -> None:
        self._state, self._plan, self._clock = state, state.plan, state.clock[0]
        self._place = place
        self._search = Search(state, nominal_hz)
        self._last_jump = -math.inf
        self._jumps = 0  # in quick succession, on most channels
        self._check_at = self._uneasy_until = 0
        self._clock.search_at = self._frames(SHORTEST_S)

    @property
    def mains_hz(self) -> float:
        """0 until the mains is found."""
        return float(self._state.tracker.now[0].rad_s / (2 * math.pi))

    def lose_phase(self) -> None:
        """Subtract nothing until the weights are fitted again: the wrong phase would add hum."""
        state = self._state
        self._clock.resume = self._clock.frame
        state.hum[:] = state.weights.share[:] = 0
        state.channels.fitted[:] = state.channels.streak[:] = 0

    def attend(self) -> None:
        if self._clock.wants_fit:
            self._refit()
        if self._clock.learnt >= self._clock.search_at:
            self._look()

    def _refit(self) -> None:
        state, clock, channels = self._state, self._clock, self._state.channels
        suspect = (channels.streak > 0) | (channels.unrest > 10)
        ready = channels.streak >= loop.FIRST_FIT_BLOCKS
        columns = np.flatnonzero(np.where(channels.fitted > 0, suspect, ready))
        humming = state.weights.share[:, : self._plan.channels].max(axis=0) > 0
        most = 2 * humming[columns[columns < len(humming)]].sum() > humming.sum()
        age_s = fit(state, columns, max(round(REFIT_S / self._plan.block_s), 5))
        clock.grip = 0
        clock.wants_fit, clock.fit_after = False, clock.learnt + 3 * self._plan.block
        if most:
            soon = clock.learnt - self._last_jump < self._frames(0.7)
            self._jumps, self._last_jump = self._jumps + 1 if soon else 1, clock.learnt
            # Hum that seems to jump again and again has changed its frequency.
            tracker.regroup(state.tracker, 0.2 if soon else 0.0, age_s)
            if self._jumps > 2:
                clock.search_at = min(clock.search_at, clock.learnt + self._frames(SHORTEST_S))

    def _look(self) -> None:
        """Search until hum is found. Then check now and then, and whenever the lock is in doubt."""
        state, clock, channels = self._state, self._clock, self._plan.channels
        restless = np.count_nonzero(state.channels.calm[:channels] > 3)
        if 2 * restless >= channels:  # Other hum may have come.
            self._check_at, self._uneasy_until = 0, clock.learnt + self._frames(3.0)
        humming = state.weights.share[:, :channels].max() >= 1
        since_jump_s = (clock.learnt - self._last_jump) / self._plan.rate_hz
        astray = self._jumps > 2 and since_jump_s < 1
        if not humming or astray or clock.learnt >= self._check_at:
            if clock.learnt > self._uneasy_until:
                self._check_at = clock.learnt + self._frames(CHECK_EVERY_S)
            found = self._search.look()
            if found and not self.mains_hz:
                self._lock(found)
            elif found and found.column < channels:
                # A jump of phase splits a line in the spectrum, without changing the frequency.
                split = since_jump_s < SEARCH_S and not astray
                same_hz = 2.0 if split else 0.1 + 3 * found.doubt_hz
                apart = abs(found.hz - self.mains_hz) > same_hz
                if apart and (not humming or found.evidence > 2 * ENOUGH):
                    self._lock(found)
        eager = not self.mains_hz and clock.learnt < self._frames(1.5)
        clock.search_at = clock.learnt + self._frames(EAGER_S if eager else SEARCH_EVERY_S)

    def _lock(self, found: Found) -> None:
        state = self._state
        self._search.forget()
        self._jumps = self._clock.grip = 0
        self._check_at = self._clock.learnt + self._frames(SEARCH_S)
        tracker.restart(state.tracker, found.hz, found.nominal_hz)
        self._place(self._plan, state.harmonics, found.hz)
        w, mask = state.weights, state.mask
        for array in w.value, w.slope, w.share, w.covariance, *state.channels:
            array[:] = 0
        if mask.now[0].count:
            mask.template[:] = mask.modelled[:] = 0
        w.colour[:] = 1
        count = FIT_BLOCKS
        if found.strong:  # Strong hum may have begun only just now.
            count = math.floor(SHORTEST_S / self._plan.block_s) - 1
            for _ in range(2):
                error_hz = frequency_error_hz(state, found.column, found.order, count)
                tracker.restart(state.tracker, self.mains_hz + error_hz, found.nominal_hz)
        age_s = fit(state, np.arange(self._plan.channels + 1), count)
        tracker.regroup(state.tracker, found.doubt_hz, age_s)

    def _frames(self, seconds: float) -> int:
        return math.ceil(seconds * self._plan.rate_hz)
