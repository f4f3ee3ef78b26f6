"""How large the hum in a stretch of signal is, and whether the mains is 50 or 60 Hz."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from stream_filters.model.findings import Finding
from stream_filters.stage import LARGEST_UV, Context, Floats, SettingError, Stage, Status

MAINS_HZ = (50.0, 60.0)


def hum_uv(samples: ArrayLike, rate_hz: float, mains_hz: float | None) -> Floats:
    """Each channel's amplitude at the mains frequency, in (frames, channels) of about a second.

    The line is looked for within 1% of `mains_hz`, or of both 50 and 60 Hz for None. A channel
    with under three periods of valid samples gives NaN.
    """
    values = np.asarray(samples, np.float64)
    values = values[:, None] if values.ndim == 1 else values
    frames, channels = values.shape
    lines_hz = [hz for hz in ((mains_hz,) if mains_hz else MAINS_HZ) if hz < rate_hz / 2]
    if not lines_hz or frames < 3 * rate_hz / lines_hz[0]:
        return np.full(channels, np.nan)
    steps, valid = steps_of(values)
    window, waves = _probes(len(steps), rate_hz, tuple(round(hz, 2) for hz in lines_hz))
    largest = np.hypot(*(waves @ steps)).max(axis=0)
    enough = valid.sum(axis=0) >= 3 * rate_hz / lines_hz[0] - 1
    amplitudes: Floats = largest / np.where(enough, window @ valid, np.nan)
    return amplitudes


@functools.lru_cache(maxsize=4)  # A live run asks twice a second.
def _probes(frames: int, rate_hz: float, lines_hz: tuple[float, ...]) -> tuple[Floats, Floats]:
    """A window, and under it the cosines and the sines at and beside each line."""
    window = np.hanning(frames + 2)[1:-1]
    hz = np.outer(lines_hz, np.linspace(0.99, 1.01, 9)).reshape(-1, 1)
    angle = 2 * np.pi * hz / rate_hz * np.arange(frames)
    # Differencing takes the offset and drift out, and scales each line by 2 sin(ω/2).
    return window, np.stack([np.cos(angle), np.sin(angle)]) * window / np.sin(np.pi * hz / rate_hz)


def steps_of(values: Floats) -> tuple[Floats, Floats]:
    """The differences between frames, with 0 beside a lost sample; and 1 where they are valid."""
    good = np.abs(values) < LARGEST_UV
    valid = good[1:] & good[:-1]
    return np.diff(np.where(good, values, 0.0), axis=0) * valid, valid.astype(np.float64)


class MainsFinder:
    """Tells 50 from 60 Hz, by how far the first three harmonics stand out of the spectrum.

    It judges after each block of half a second, so a chunking cannot change when it decides.
    """

    BLOCK_S = 0.5
    MEMORY_BLOCKS = 20
    PATIENCE_BLOCKS = 6

    def __init__(self, rate_hz: float, channels: int) -> None:
        self._block = np.empty((max(8, round(self.BLOCK_S * rate_hz)), channels))
        self._filled = 0
        self._blocks = 0
        hz = np.fft.rfftfreq(len(self._block) - 1, 1 / rate_hz)
        self._hz = hz[hz < 200]
        self._rate_hz = rate_hz
        self._power = np.zeros((len(self._hz), channels))

    def feed(self, samples: Floats) -> tuple[int, float] | None:
        """Once the mains is found: how many of these frames it took, and 50 or 60."""
        used = 0
        while used < len(samples):
            part = samples[used : used + len(self._block) - self._filled]
            self._block[self._filled : self._filled + len(part)] = part
            self._filled += len(part)
            used += len(part)
            if self._filled == len(self._block):
                self._filled = 0
                if mains_hz := self._judge():
                    return used, mains_hz
        return None

    def skip(self) -> None:
        """Mark a gap. Its length is left out: a phase step only widens a line a little."""
        if self._filled:
            self._block[self._filled - 1] = np.nan

    def status(self) -> Status:
        if self._blocks < self.PATIENCE_BLOCKS:
            return Status()
        text = "No mains hum has been found, so 50 Hz is assumed. Set mains to 50 or 60."
        return Status(findings=(Finding.of("mains-assumed", text),))

    def _judge(self) -> float | None:
        steps, _ = steps_of(self._block)
        # Heartbeats, responses and pops would raise the floor over weak hum.
        largest = 2 * np.abs(steps).mean(axis=0)
        steps = np.clip(steps, -largest, largest)
        spectrum = np.fft.rfft(steps * np.hanning(len(steps))[:, None], axis=0)
        self._power *= 1 - 1 / self.MEMORY_BLOCKS
        self._power += np.abs(spectrum[: len(self._hz)]) ** 2
        self._blocks += 1
        # A floor from few blocks is itself noisy, so an early verdict needs a taller line.
        needed = 2.5 + 300 / min(self._blocks, self.MEMORY_BLOCKS) ** 2
        (low, _), (high, mains_hz) = sorted((self._prominence(hz), hz) for hz in MAINS_HZ)
        return mains_hz if high > max(needed, 2.5 * low) else None

    def _prominence(self, mains_hz: float) -> float:
        """The tallest harmonic's power over the floor around it, as a mean of live channels."""
        tallest = 0.0
        for hz in mains_hz * np.arange(1, 4):
            distance_hz = np.abs(self._hz - hz)
            if hz > self._rate_hz / 2 or distance_hz.min() > 2:
                break
            line = self._power[distance_hz <= 2].max(axis=0)
            # Noiseless hum has no floor but rounding, under which any speck would be a line.
            floor = np.median(self._power[distance_hz < 20], axis=0)
            floor = np.maximum(floor, 1e-7 * self._power.max(axis=0))
            live = floor > 1e-12
            if live.any():
                tallest = max(tallest, float(np.mean(line[live] / floor[live])))
        return tallest


def require_below_half_rate(name: str, context: Context, harmonics: int = 1) -> None:
    """Refuse a filter whose highest harmonic the rate cannot hold, for either mains if unknown."""
    mains_hz, half_hz = context.mains_hz or max(MAINS_HZ), context.rate_hz / 2
    most = math.ceil(half_hz / mains_hz) - 1
    if harmonics <= most:
        return
    if most:
        problem = f"harmonics must be from 1 to {most}, not {harmonics}"
    else:
        problem = f"the rate must be above {2 * mains_hz:g} Hz, not {context.rate_hz:g} Hz"
    fits_50 = context.mains_hz is None and 50 * harmonics < half_hz
    raise SettingError(
        f"{name}: {problem}, to keep {mains_hz:g} Hz mains under half the rate ({half_hz:g} Hz)."
        + (" If your mains is 50 Hz, set mains to 50." if fits_50 else "")
    )


def tune(context: Context, build: Callable[[float], Stage]) -> Stage:
    """The stage that `build` makes for the mains frequency, whether that is known yet or not."""
    if context.mains_hz is not None:
        return build(context.mains_hz)
    return _EitherMains({hz: build(hz) for hz in MAINS_HZ})


class _EitherMains(Stage):
    """Gives the 50 Hz stage's output, and runs the other too so that it is settled if chosen."""

    needs_mains = True

    def __init__(self, stages: dict[float, Stage]) -> None:
        self._stages = stages
        self._chosen, *self._spares = stages.values()

    def process(self, samples: Floats) -> Floats:
        for stage in self._spares:
            stage.process(samples)
        return self._chosen.process(samples)

    def skip(self, frames: int | None) -> None:
        for stage in (self._chosen, *self._spares):
            stage.skip(frames)

    def set_mains(self, mains_hz: float) -> None:
        self._chosen, self._spares = self._stages[mains_hz], []

    def status(self) -> Status:
        return self._chosen.status()
