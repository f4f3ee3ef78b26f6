"""Subtracts one eye from the other, to cancel the blinks, muscle and hum that both pick up.

After Yamashita, Miki, Tabuchi, Funada and Kondo (2016), "A novel method to reduce noise in
electroretinography using skin electrodes".
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stream_filters.jit import kernel
from stream_filters.model.findings import Finding
from stream_filters.stage import (
    LARGEST_UV,
    Context,
    Filter,
    Floats,
    SettingError,
    Stage,
    Status,
    require,
)
from stream_filters.waiting import Waiting

ADDED_LABELS = ("OD-OS", "OS-OD", "flashed-other")
LARGEST_WEIGHT = 2.0
_RIGHT, _LEFT, _BOTH = range(3)


@dataclass(frozen=True)
class SubtractEyes(Filter):
    """Adds `OD-OS`, `OS-OD` and `flashed-other`: an eye less `weight` times the other.

    `flashed-other` follows the eye that the latest cue or flash named. Before any has, and after
    one for both eyes, it is the mean of the two, as a subtraction would cancel the response.
    """

    weight: float | Literal["auto"] = 1.0

    def __post_init__(self) -> None:
        weight = self.weight
        fits = weight == "auto" if isinstance(weight, str) else 0 <= weight <= LARGEST_WEIGHT
        require(fits, "subtract-eyes: weight", f"auto, or from 0 to {LARGEST_WEIGHT:g}", weight)

    def build(self, context: Context) -> Stage:
        if taken := [label for label in ADDED_LABELS if label in context.labels]:
            raise SettingError(f"subtract-eyes: there is a channel {taken[0]!r} already.")
        right, left = (_column(label, context.labels) for label in context.eyes)
        require(right != left, "eyes", "two different channels", context.eyes)
        return _EyesStage(self.weight, right, left, context)


def _column(eye: str, labels: tuple[str, ...]) -> int:
    found = [at for at, label in enumerate(labels) if label == eye]
    found = found or [at for at, label in enumerate(labels) if label.lower() == eye.lower()]
    if len(found) != 1:
        listed = ", ".join(map(repr, labels[:32])) + ", ..." * (len(labels) > 32)
        raise SettingError(
            f"subtract-eyes needs one channel labelled {eye!r}, and finds {len(found)} among "
            f"{listed}. Name the right and the left eye's channel with --eyes (eyes= in Python)."
        )
    return found[0]


class _EyesStage(Stage):
    def __init__(self, weight: float | str, right: int, left: int, context: Context) -> None:
        self.added_labels = ADDED_LABELS if context.triggered else ADDED_LABELS[:2]
        self._right, self._left = right, left
        self._rules = context.markers
        self._fit = _ShareFit(context.rate_hz) if weight == "auto" else None
        # For each eye, the other's weight and an offset.
        self._terms = self._fit.terms if self._fit else np.array([[float(weight), 0.0]] * 2)
        self._turns: Waiting[int] = Waiting()
        self._side, self._side_since = _BOTH, -math.inf
        self._flashed = False
        self._frame = 0
        nothing = np.empty((0, len(context.labels)))
        _subtract(nothing, nothing, right, left, self._terms, self._side)

    def add_trigger(self, frame: int, label: str) -> None:
        flash = self._rules.is_flash(label)
        self._flashed |= flash
        if flash and self._fit:
            self._fit.flashes.add(frame, None)
        if flash or self._rules.is_cue(label):
            if eye := self._rules.eye(label):
                self._turns.add(frame, _RIGHT if eye == "OD" else _LEFT)
            elif self._rules.names_both_eyes(label):
                self._turns.add(frame, _BOTH)

    def process(self, samples: Floats) -> Floats:
        frames, channels = samples.shape
        out = np.empty((frames, channels + len(self.added_labels)))
        start = 0
        while start < frames:
            if self._turns.next_frame <= self._frame:
                for frame, side in self._turns.take_before(self._frame + 1):
                    if frame >= self._side_since:  # A straggler does not undo a later marker.
                        self._side, self._side_since = side, frame
            room = self._fit.room(self._frame) if self._fit else frames
            stop = start + int(min(frames - start, room, self._turns.next_frame - self._frame))
            part = out[start:stop]
            _subtract(samples[start:stop], part, self._right, self._left, self._terms, self._side)
            if self._fit:
                self._fit.add(self._frame, part[:, self._right], part[:, self._left])
            self._frame += stop - start
            start = stop
        return out

    def skip(self, frames: int | None) -> None:
        self._frame += frames or 0
        if self._fit:
            self._fit.spoil()

    def status(self) -> Status:
        findings = self._turns.findings
        if self._flashed and self._side_since == -math.inf and self._turns.next_frame == math.inf:
            text = (
                "No trigger has named an eye, so flashed-other is the mean of both. "
                "Send OD and OS as markers, or give the eye codes."
            )
            findings += (Finding.of("no-eye-named", text),)
        return Status(findings=findings)


class _ShareFit:
    """Fits each eye to the other by least squares, on stretches that hold no response.

    Each stretch counts the same, whatever its power. Otherwise a few blinks would set the weight
    to 1, and the other electrode's own noise would be added to all the sweeps between them.
    """

    STRETCH_S = 0.1
    RESPONSE_S = 0.35
    HELD_BACK = 3  # stretches, in which a late marker can still come
    REMEMBERED = 150
    REFIT_EVERY = 5

    def __init__(self, rate_hz: float) -> None:
        self.terms = np.zeros((2, 2))
        self.flashes: Waiting[None] = Waiting()
        self._stretch = np.full((2, max(4, round(self.STRETCH_S * rate_hz))), np.nan)
        self._response_frames = self.RESPONSE_S * rate_hz
        self._quiet_from = -math.inf
        self._held: deque[tuple[int, Floats]] = deque()
        self._moments = np.zeros((self.REMEMBERED, 3))
        self._count = 0

    def room(self, frame: int) -> int:
        """The frames left in this stretch."""
        return int(self._stretch.shape[1] - frame % self._stretch.shape[1])

    def spoil(self) -> None:
        self._stretch[:] = np.nan

    def add(self, frame: int, right: Floats, left: Floats) -> None:
        length = self._stretch.shape[1]
        start = frame % length
        self._stretch[0, start : start + len(right)] = right
        self._stretch[1, start : start + len(right)] = left
        if start + len(right) < length:
            return
        levels = self._stretch.mean(axis=1)
        centred = self._stretch - levels[:, None]
        self._held.append((frame - start, centred @ centred.T))
        self.spoil()
        if len(self._held) <= self.HELD_BACK:
            return
        first, products = self._held.popleft()
        for flash, _ in self.flashes.take_before(first + length):
            self._quiet_from = max(self._quiet_from, flash + self._response_frames)
        power = products[0, 0] + products[1, 1]
        if first >= self._quiet_from and power > 1e-12 and np.isfinite(levels).all():
            self._moments[self._count % self.REMEMBERED] = products.flat[[0, 3, 1]] / power
            self._count += 1
            if self._count % self.REFIT_EVERY == 0:
                self._refit(levels)

    def _refit(self, levels: Floats) -> None:
        others, shared = self._moments[:, 1::-1], self._moments[:, 2:]
        power = others.sum(axis=0) + 1e-9
        share = shared.sum() / power
        # A share within about two standard errors of zero would only add noise.
        doubt = 4 * ((shared - share * others) ** 2).sum(axis=0) / power**2
        weights = np.clip(share - doubt / np.maximum(share, 1e-9), 0, LARGEST_WEIGHT)
        # A new weight scales the other eye's offset of many mV too, which must make no step.
        self.terms[:, 1] += (weights - self.terms[:, 0]) * levels[::-1]
        self.terms[:, 0] = weights


@kernel
def _subtract(
    samples: Floats, out: Floats, right: int, left: int, terms: Floats, side: int
) -> None:
    channels = samples.shape[1]
    for n in range(len(samples)):
        for c in range(channels):
            out[n, c] = samples[n, c] if abs(samples[n, c]) < LARGEST_UV else np.nan
        od, os = out[n, right], out[n, left]
        out[n, channels] = od - terms[_RIGHT, 0] * os + terms[_RIGHT, 1]
        out[n, channels + 1] = os - terms[_LEFT, 0] * od + terms[_LEFT, 1]
        if out.shape[1] > channels + 2:
            out[n, channels + 2] = (od + os) / 2 if side == _BOTH else out[n, channels + side]
