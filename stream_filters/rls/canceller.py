"""The running stage: a thin path from `process` to the kernel."""

import math
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np

from stream_filters.rls import loop
from stream_filters.rls.inbox import REACH, Inbox
from stream_filters.rls.mask import HOLD_S
from stream_filters.rls.plan import Plan
from stream_filters.rls.startup import Startup
from stream_filters.stage import LONGEST_BRIDGE_S, Context, Floats, Stage, Status, feed_lost


def _entry(kernel: Any, *arguments: Any) -> Callable[..., Any]:
    """The compiled function itself: working out the arguments' types would cost more than it."""
    if hasattr(kernel, "compile"):  # It is plain Python if NUMBA_DISABLE_JIT is set.
        kernel = kernel.compile(tuple(numba.typeof(value) for value in arguments))
    return cast(Callable[..., Any], kernel)


class Canceller(Stage):
    def __init__(self, context: Context, plan: Plan, mask_s: float | None) -> None:
        self._plan, self._rules, self._masks = plan, context.markers, mask_s != 0
        self._state = state = loop.make_state(plan, mask_s)
        self._clock = state.clock[0]
        self._inbox = Inbox(state)
        self._frame = 0

        empty = np.empty((0, plan.channels))
        self._inside = state.clock, state.history, state.hum, state.stuck, plan.block
        self._run = _entry(loop.run, state, empty, empty)
        self._run_inside_block = _entry(loop.run_inside_block, *self._inside, empty, empty)
        place = _entry(loop.place, plan, state.harmonics, 0.0)
        self._startup = Startup(state, context.mains_hz, place)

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
                self._startup.attend()
        return out

    def skip(self, frames: int | None) -> None:
        plan = self._plan
        if frames is None:
            self._startup.lose_phase()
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
            self._startup.lose_phase()

    def add_trigger(self, frame: int, label: str) -> None:
        if self._masks and self._rules.is_flash(label):
            kind = (None, "OD", "OS").index(self._rules.eye(label))
            self._inbox.add_flash(int(frame), kind, self._frame)

    def add_reference(self, first_frame: int, values: Floats) -> None:
        self._inbox.add_reference(int(first_frame), values, self._frame)

    def status(self) -> Status:
        return Status(
            self._startup.mains_hz or None,
            float(self._state.mask.now[0].length_s),
            self._inbox.late_flashes,
            self._warnings(),
        )

    def _warnings(self) -> tuple[str, ...]:
        flashes = self._state.mask.now[0]
        line = int(flashes.locked_line)
        lasting = flashes.last - flashes.train_start > HOLD_S * self._plan.rate_hz
        if line < 0 or not lasting or not self._state.weights.share[line].any():
            return ()
        hz = (line + 1) * self._state.tracker.now[0].nominal_rad_s / (2 * math.pi)
        return (
            f"A harmonic of the flash rate falls on the hum at {hz:.0f} Hz, where response and "
            "hum cannot be told apart. Change the flash rate by a few percent.",
        )
