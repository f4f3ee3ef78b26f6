"""The running stage: calls the kernel, and searches or fits when the kernel asks for it."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from stream_filters.rls import loop, tracker
from stream_filters.rls.fit import fit, frequency_error_hz
from stream_filters.rls.inbox import REACH, Inbox
from stream_filters.rls.mask import HOLD_S
from stream_filters.rls.plan import FIT_BLOCKS, SEARCH_S, Plan
from stream_filters.rls.search import ENOUGH, SHORTEST_S, Found, Search
from stream_filters.stage import LONGEST_BRIDGE_S, Context, Floats, Stage, Status, feed_lost

EAGER_S, SEARCH_EVERY_S, CHECK_EVERY_S = 0.25, 1.0, 16.0
REFIT_S = 0.12


def _entry(kernel: Any, *arguments: Any) -> Callable[..., Any]:
    """The compiled function itself: working out the arguments' types would cost more than it."""
    if not hasattr(kernel, "compile"):  # NUMBA_DISABLE_JIT is set
        return kernel  # type: ignore[no-any-return]
    return kernel.compile(tuple(numba.typeof(value) for value in arguments))  # type: ignore[no-any-return]


class Canceller(Stage):
    def __init__(self, context: Context, plan: Plan, mask_s: float | None) -> None:
        self._plan, self._rules, self._masks = plan, context.markers, mask_s != 0
        self._state = state = loop.make_state(plan, mask_s)
        self._clock = state.clock[0]
        self._inbox = Inbox(state)
        self._search = Search(state, context.mains_hz)
        self._frame = 0
        self._last_jump = -math.inf
        self._jumps = 0  # in quick succession, on most channels
        self._check_at = self._uneasy_until = 0
        self._clock.search_at = self._frames(SHORTEST_S)

        empty = np.empty((0, plan.channels))
        self._inside = state.clock, state.history, state.hum, state.stuck, plan.block
        self._run = _entry(loop.run, state, empty, empty)
        self._run_inside_block = _entry(loop.run_inside_block, *self._inside, empty, empty)
        self._place = _entry(loop.place, plan, state.harmonics, 0.0)

    def process(self, samples: Floats) -> Floats:
        # The kernels are entered unchecked, so nothing else may reach them.
        samples = np.ascontiguousarray(samples, np.float64)
        count, channels = samples.shape
        if channels != self._plan.channels:
            raise ValueError(f"expected {self._plan.channels} channels, but got {channels}")
        out = np.empty((count, channels))
        if count <= -self._frame % self._plan.block:
            self._run_inside_block(*self._inside, samples, out)
            self._frame += count
            return out
        done = 0
        while done < count:
            if self._inbox.waiting:
                self._inbox.deliver(self._frame)
            end = min(count, done + REACH)
            ran = self._run(self._state, samples[done:end], out[done:end])
            done += ran
            self._frame += ran
            if done < end:
                self._attend()
        return out

    def skip(self, frames: int | None) -> None:
        plan = self._plan
        if frames is None:
            self._lose_phase()
            return
        is_long = frames > LONGEST_BRIDGE_S * plan.rate_hz
        # Once the rings hold nothing but the gap, whole turns of them can be left out.
        leap = max(frames // plan.history - 2, 0) * plan.history
        feed_lost(self, frames - leap, plan.channels)
        if leap:
            self._inbox.leap(self._frame, leap)
            self._frame += leap
            self._clock.frame += leap
            self._clock.learnt += leap
        if is_long:
            self._lose_phase()

    def add_trigger(self, frame: int, label: str) -> None:
        if self._masks and self._rules.is_flash(label):
            kind = (None, "OD", "OS").index(self._rules.eye(label))
            self._inbox.add_flash(int(frame), kind, self._frame)

    def add_reference(self, first_frame: int, values: Floats) -> None:
        self._inbox.add_reference(int(first_frame), values, self._frame)

    def status(self) -> Status:
        mask, mains_hz = self._state.mask.now[0], self._mains_hz()
        warnings = []
        line = int(mask.locked_line)
        if (
            line >= 0
            and self._state.weights.share[line].any()
            and mask.last - mask.train_start > HOLD_S * self._plan.rate_hz
        ):
            nominal_hz = (line + 1) * self._state.tracker.now[0].nominal_rad_s / (2 * math.pi)
            warnings.append(
                f"A harmonic of the flash rate falls on the hum at {nominal_hz:.0f} Hz, where "
                "response and hum cannot be told apart. Move the flash rate by 1 Hz or more."
            )
        return Status(
            mains_hz or None, float(mask.length_s), self._inbox.late_flashes, tuple(warnings)
        )

    def _mains_hz(self) -> float:
        return float(self._state.tracker.now[0].rad_s / (2 * math.pi))

    def _frames(self, seconds: float) -> int:
        return math.ceil(seconds * self._plan.rate_hz)

    def _lose_phase(self) -> None:
        """Subtract nothing until the weights are fitted again: the wrong phase would add hum."""
        state = self._state
        self._clock.resume = self._frame
        state.hum[:] = state.weights.share[:] = 0
        state.channels.fitted[:] = state.channels.streak[:] = 0

    def _attend(self) -> None:
        if self._clock.wants_fit:
            self._refit()
        if self._clock.learnt >= self._clock.search_at:
            self._look()

    def _refit(self) -> None:
        state, clock, channels = self._state, self._clock, self._state.channels
        suspect = (channels.streak > 0) | (channels.unrest > 10)
        ready = channels.streak >= loop.FIRST_FIT_BLOCKS
        columns = np.flatnonzero(np.where(channels.fitted > 0, suspect, ready))
        humming = state.weights.share[:, : self._plan.channels].any(axis=0)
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
        if np.median(state.channels.calm[:channels]) > 3:  # Other hum may have come.
            self._check_at, self._uneasy_until = 0, clock.learnt + self._frames(3.0)
        humming = state.weights.share[:, :channels].max() >= 1
        since_jump_s = (clock.learnt - self._last_jump) / self._plan.rate_hz
        astray = self._jumps > 2 and since_jump_s < 1
        if not humming or astray or clock.learnt >= self._check_at:
            if clock.learnt > self._uneasy_until:
                self._check_at = clock.learnt + self._frames(CHECK_EVERY_S)
            found = self._search.look()
            if found and not self._mains_hz():
                self._lock(found)
            elif found and found.column < channels:
                # A jump of phase splits a line in the spectrum, without changing the frequency.
                split = since_jump_s < SEARCH_S and not astray
                apart = abs(found.hz - self._mains_hz()) > (
                    2.0 if split else 0.1 + 3 * found.doubt_hz
                )
                if apart and (not humming or found.evidence > 2 * ENOUGH):
                    self._lock(found)
        eager = not self._mains_hz() and clock.learnt < self._frames(1.5)
        clock.search_at = clock.learnt + self._frames(EAGER_S if eager else SEARCH_EVERY_S)

    def _lock(self, found: Found) -> None:
        state = self._state
        self._search.forget()
        self._jumps = self._clock.grip = 0
        self._check_at = self._clock.learnt + self._frames(SEARCH_S)
        tracker.restart(state.tracker, found.hz, found.nominal_hz)
        self._place(self._plan, state.harmonics, found.hz)
        for array in (
            state.weights.value,
            state.weights.share,
            state.mask.template,
            state.mask.modelled,
            *state.channels,
        ):
            array[:] = 0
        state.weights.colour[:] = 1
        state.weights.covariance[:] = 0
        count = FIT_BLOCKS
        if found.strong:  # Strong hum may have begun only just now.
            count = math.floor(SHORTEST_S / self._plan.block_s) - 1
            for _ in range(2):
                error_hz = frequency_error_hz(state, found.column, found.order, count)
                tracker.restart(state.tracker, self._mains_hz() + error_hz, found.nominal_hz)
        age_s = fit(state, np.arange(self._plan.channels + 1), count)
        tracker.regroup(state.tracker, found.doubt_hz, age_s)
