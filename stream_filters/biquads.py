"""A cascade of second-order sections, which runs the notch and the band limits.

Each channel starts as if its first value had always been there. A lost sample is replaced, for
the state's sake only, by the sample a whole number of mains periods earlier, so that the hum
keeps its phase through a gap.
"""

import math
from collections.abc import Sequence

import numpy as np

from stream_filters.jit import kernel
from stream_filters.model.findings import Finding
from stream_filters.stage import (
    LARGEST_UV,
    LONGEST_BRIDGE_S,
    Context,
    Floats,
    Stage,
    Status,
    feed_lost,
)

# Rows of the state. Two for each section follow them.
_ORIGIN, _LOST, _SEAM, _SECTIONS = range(4)
_SEAM_S = 0.005


class Biquads(Stage):
    """Runs `sections`, rows of b0, b1, b2, 1, a1, a2, whose gain at DC is 1 or else 0."""

    def __init__(
        self,
        sections: Floats,
        context: Context,
        *,
        passes_dc: bool,
        findings: Sequence[Finding] = (),
    ) -> None:
        channels = len(context.labels)
        self._sections = np.array(sections, np.float64, order="C")
        self._state = np.zeros((_SECTIONS + 2 * len(sections), channels))
        self._state[_LOST] = np.inf
        self._history = np.zeros((_repeat_frames(context) + 1, channels))
        self._bridge_frames = LONGEST_BRIDGE_S * context.rate_hz
        seam_decay = math.exp(-1 / (_SEAM_S * context.rate_hz))
        self._constants = np.array([float(passes_dc), self._bridge_frames, seam_decay])
        self._frame = 0
        self._status = Status(findings=tuple(findings))
        self.process(np.empty((0, channels)))

    def process(self, samples: Floats) -> Floats:
        out = np.empty(samples.shape)
        self._frame = _filter(
            samples, out, self._sections, self._state, self._history, self._constants, self._frame
        )
        return out

    def skip(self, frames: int | None) -> None:
        if frames is None or frames > self._bridge_frames:
            self._state[_LOST] = np.inf
        else:
            feed_lost(self, frames, self._state.shape[1])

    def status(self) -> Status:
        return self._status


def _repeat_frames(context: Context) -> int:
    """The shortest lag, up to half a second, that is all but a whole number of mains periods."""
    hz = context.mains_hz or 10.0  # A tenth of a second holds whole periods of 50 and of 60 Hz.
    lags = np.arange(1, hz / 2 + 1) * context.rate_hz / hz
    slips = np.abs(lags - np.round(lags)) / lags
    return max(1, round(float(lags[np.argmin(np.maximum(slips, 1e-4))])))


@kernel
def _filter(
    samples: Floats,
    out: Floats,
    sections: Floats,
    state: Floats,
    history: Floats,
    constants: Floats,
    frame: int,
) -> int:
    """Transposed direct form II, with the channels innermost so that they share vectors."""
    dc_gain, bridge_frames, seam_decay = constants[0], constants[1], constants[2]
    channels = samples.shape[1]
    slot = frame % len(history)
    for n in range(len(samples)):
        # The sections never see the offset, which would cost a slow filter its precision.
        unusual = 0
        for c in range(channels):
            out[n, c] = samples[n, c] - state[_ORIGIN, c]
            unusual += (not abs(samples[n, c]) < LARGEST_UV) | (state[_LOST, c] > 0)
        following = slot + 1 if slot + 1 < len(history) else 0
        if unusual:
            for c in range(channels):
                if abs(samples[n, c]) < LARGEST_UV:
                    if state[_LOST, c] > bridge_frames:
                        state[:, c], history[:, c], out[n, c] = 0.0, 0.0, 0.0
                        state[_ORIGIN, c] = samples[n, c]
                    state[_LOST, c] = 0
                    continue
                if state[_LOST, c] == 0:  # Join the repeated stretch to the last true sample.
                    state[_SEAM, c] = history[slot - 1, c] - history[slot, c]
                out[n, c] = history[following, c] + state[_SEAM, c]
                state[_SEAM, c] *= seam_decay
                state[_LOST, c] += 1
        for c in range(channels):
            history[slot, c] = out[n, c]
        slot = following

        for k in range(len(sections)):
            b0, b1, b2 = sections[k, 0], sections[k, 1], sections[k, 2]
            a1, a2 = sections[k, 4], sections[k, 5]
            # Were the two delays in alternate rows, LLVM's overlap check would refuse vectors.
            first, second = _SECTIONS + k, _SECTIONS + len(sections) + k
            for c in range(channels):
                x = out[n, c]
                y = b0 * x + state[first, c]
                state[first, c] = b1 * x + state[second, c] - a1 * y
                state[second, c] = b2 * x - a2 * y
                out[n, c] = y
        for c in range(channels):
            out[n, c] = np.nan if state[_LOST, c] > 0 else out[n, c] + dc_gain * state[_ORIGIN, c]

        frame += 1
        if frame % 64 == 0:  # A silent channel's state would decay into slow denormal numbers.
            for row in range(_SEAM, len(state)):
                for c in range(channels):
                    state[row, c] = state[row, c] if abs(state[row, c]) > 1e-60 else 0.0
    return frame
