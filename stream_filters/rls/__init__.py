"""The default filter: a canceller on harmonics of the mains."""

from dataclasses import dataclass

import numpy as np

from stream_filters.jit import kernel
from stream_filters.stage import Context, Filter, Floats, Stage, Status

__all__ = ["Rls"]


@dataclass(frozen=True)
class Rls(Filter):
    """Learning pauses for `mask_ms` after each flash."""

    mask_ms: float | None = None

    def build(self, context: Context) -> Stage:
        return _Canceller(context, 0.2 if self.mask_ms is None else self.mask_ms / 1000)


class _Canceller(Stage):
    def __init__(self, context: Context, mask_s: float) -> None:
        self.rate, self.mask_s, self.frame = context.rate_hz, mask_s, 0
        self.first = np.zeros((int(self.rate), len(context.labels)))
        self.weights = np.zeros((9, len(context.labels)), complex)
        self.level = np.full(len(context.labels), np.nan)
        self.phase = np.zeros(2)
        self.flashes: list[int] = []
        self.rules = context.markers
        _cancel(self.first[:0], np.ones(0), self.weights, self.level, self.phase, self.rate)

    def process(self, samples: Floats) -> Floats:
        out = np.where(np.isfinite(samples), samples, np.nan)
        head = min(len(out), max(0, len(self.first) - self.frame))
        if head:
            self.first[self.frame : self.frame + head] = out[:head]
            if self.frame + head == len(self.first):
                hz = np.r_[49.5:50.5:0.01, 59.4:60.6:0.01]
                steps = np.nan_to_num(np.diff(self.first[1:], axis=0))
                waves = np.exp(2j * np.pi / self.rate * np.outer(hz, np.arange(len(steps))))
                power = (abs(waves * np.hanning(len(steps)) @ steps) ** 2).sum(axis=1)
                self.phase[1] = 2 * np.pi * hz[power.argmax()] / self.rate
        clear, span = np.ones(len(out)), int(self.mask_s * self.rate)
        self.flashes = [f for f in self.flashes if f + span > self.frame]
        for f in self.flashes:
            clear[max(0, f - self.frame) : f + span - self.frame] = 0
        _cancel(out[head:], clear[head:], self.weights, self.level, self.phase, self.rate)
        self.frame += len(out)
        return out

    def skip(self, frames: int | None) -> None:
        self.frame += frames or 0
        self.phase[0] += (frames or 0) * self.phase[1]

    def add_trigger(self, frame: int, label: str) -> None:
        if self.rules.is_flash(label):
            self.flashes.append(frame)

    def status(self) -> Status:
        return Status(float(self.phase[1] * self.rate / (2 * np.pi)) or None, self.mask_s)


@kernel
def _cancel(x, clear, weights, level, phase, rate):  # type: ignore[no-untyped-def]
    for n in range(len(x)):
        phase[0] = (phase[0] + phase[1]) % (2 * np.pi)
        turn = np.exp(1j * phase[0])
        for c in range(x.shape[1]):
            wave = 1 + 0j
            for h in range(min(9, int(np.pi / max(phase[1], 1e-9)))):
                wave *= turn
                x[n, c] -= (weights[h, c] * wave).real
            if np.isnan(x[n, c]):
                continue
            level[c] = x[n, c] if np.isnan(level[c]) else level[c]
            error = x[n, c] - level[c]
            level[c] += 60 / rate * error
            wave = 1 + 0j
            for h in range(9):
                wave *= turn
                weights[h, c] += clear[n] * 6 / rate * error * np.conj(wave)
