"""For files: the tracker runs from both ends, and the two estimates are joined by their variances.

This is the two-filter smoother (Fraser and Potter 1969), on windows that overlap, so that memory
stays level with length.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_filters.rls import model, search, state
from stream_filters.rls.lanes import LANES, table
from stream_filters.rls.tracker import Tracker
from stream_filters.stage import LARGEST_UV, LONGEST_BRIDGE_S, Context, Floats

BODY_S, MARGINS = (8.0, 32.0), 4
"""A window gives out its body, and has a quarter as much on each side for the filters to settle."""
BODY_VALUES = 1 << 21
RINGING_S = 0.04
"""Run backwards, the high-pass spreads a response this far ahead of its flash."""


class _Estimate(NamedTuple):
    """As (blocks, lines, channels): each line in the middle of each block, and its covariance."""

    level: NDArray[np.complex128]
    slope: NDArray[np.complex128]
    p00: Floats
    p01: Floats
    p11: Floats


class Smoother:
    """Takes frames as a stage does, but gives them back later, and the last ones at `finish`."""

    def __init__(self, context: Context, mask_s: float | None, harmonics: int | None) -> None:
        rate_hz, channels = context.rate_hz, len(context.labels)
        self._rate_hz, self._rules, self._masks = rate_hz, context.markers, mask_s != 0
        self._body = round(rate_hz * np.clip(BODY_VALUES / (rate_hz * channels), *BODY_S))
        self._margin = self._body // MARGINS
        prior, pause = model.response_prior(rate_hz), round((mask_s or 0) * rate_hz)
        prior = np.pad(prior, (0, max(pause - len(prior), 0)))
        prior[:pause] = np.maximum(prior[:pause], model.RESPONSE_POWER)
        backward = np.pad(prior[::-1], (0, round(RINGING_S * rate_hz)), "edge")
        self._reach = len(prior)
        self._trackers = [Tracker(rate_hz, channels, harmonics, p) for p in (prior, backward)]
        self._trackers[0].pause = pause
        self._search = search.Search(rate_hz, channels, context.mains_hz)
        self._flashes: list[tuple[int, str]] = []
        self._held = [np.empty((0, channels))]
        self._first = self._sent = self._end = 0
        self.mains_hz: float | None = None

    def add_trigger(self, frame: int, label: str) -> None:
        """Take a trigger, at the latest 2 s after its frame."""
        if self._masks and self._rules.is_flash(label):
            self._flashes.append((frame, label))

    def process(self, samples: Floats) -> Floats:
        """Take (frames, channels), and give the frames that are finished, which may be none."""
        self._held.append(np.where(np.abs(samples) < LARGEST_UV, samples, np.nan))
        self._end += len(samples)
        done = [samples[:0]]
        while self._end >= self._sent + self._body + self._margin:
            done.append(self._clean(self._sent + self._body))
        return np.concatenate(done)

    def bridges(self, frames: int) -> bool:
        """Whether a gap is short enough to be given as NaN. Otherwise, call `finish` with it."""
        return frames <= LONGEST_BRIDGE_S * self._rate_hz

    def finish(self, lost: int = 0) -> Floats:
        """Give all frames that are held. Any that follow come `lost` frames later."""
        rest = self._clean(self._end)
        self._held = [rest[:0]]
        self._first = self._sent = self._end = self._end + lost
        return rest

    def _clean(self, until: int) -> Floats:
        held = np.concatenate(self._held)
        window = held[: until + self._margin - self._first]
        flashes = sorted((frame - self._first, label) for frame, label in self._flashes)
        flashes = [flash for flash in flashes if -self._reach < flash[0] < len(window)]
        self.mains_hz = self._find_mains(window, [frame for frame, _ in flashes]) or self.mains_hz
        body = slice(self._sent - self._first, until - self._first)
        cleaned = window[body] - (self._hum(window, flashes)[body] if self.mains_hz else 0)
        first = max(until - self._margin, self._first)
        self._held, self._first, self._sent = [held[first - self._first :]], first, until
        self._flashes = [flash for flash in self._flashes if flash[0] > first - self._reach]
        return cleaned

    def _find_mains(self, window: Floats, flashes: list[int]) -> float | None:
        """The middle of what the first few searches find, as any one may meet a jump."""
        length, found = round(search.LONGEST_S * self._rate_hz), list[float]()
        for first in range(0, max(len(window) - length, 0) + 1, length):
            part = window[first : first + length]
            if len(found) < 3 and len(part) >= search.SHORTEST_S * self._rate_hz:
                columns = self._search.choose(part)
                inside = [frame - first for frame in flashes if 0 <= frame - first < length]
                hz = self._search.look(part[:, columns], columns, inside, np.empty(0))
                found += [hz] if hz else []
        return sorted(found)[len(found) // 2] if found else None

    def _hum(self, window: Floats, flashes: list[tuple[int, str]]) -> Floats:
        assert self.mains_hz
        forward, backward = self._trackers
        for tracker in self._trackers:
            tracker.frame += 2 * len(tracker.signal.history) + 2 * self._reach
            tracker.restart(self.mains_hz)
        block, (frames, channels) = int(forward.lock.clock.block[0]), window.shape
        padded = np.pad(window, ((1, 1 + -frames % block), (0, 0)), constant_values=np.nan)
        for frame, label in flashes:
            forward.add_flash(forward.frame + frame, label)
            backward.add_flash(backward.frame + len(padded) - 2 - frame - self._reach, label)
        step = float(forward.lock.clock.step[0])
        ahead = _track(forward, padded[1:], step)
        back = _Estimate._make(part[::-1] for part in _track(backward, padded[-2::-1].copy(), step))
        self.mains_hz = forward.mains_hz

        # Backwards in time, a line is its conjugate and a slope its negative.
        apart, tilt = back.level.conj() - ahead.level, -back.slope.conj() - ahead.slope
        s00, s01, s11 = ahead.p00 + back.p00, ahead.p01 - back.p01, ahead.p11 + back.p11
        inverse = 1 / (s00 * s11 - s01 * s01)
        k0 = (ahead.p00 * s11 - ahead.p01 * s01) * inverse
        k1 = (ahead.p01 * s00 - ahead.p00 * s01) * inverse
        level, slope = ahead.level + k0 * apart + k1 * tilt, ahead.slope + k0 * tilt
        firsts, counts = forward.lock.groups.T[:2]
        power = np.add.reduceat(level.real**2 + level.imag**2, firsts, axis=1).repeat(counts, 1)
        doubt = model.SIGNIFICANT * ahead.p00 * back.p00 / s00 / (power + model.TINY)
        share = np.maximum(1 - doubt * doubt, 0)

        orders, times = forward.lock.orders, (np.arange(block)[:, None] - (block - 1) / 2) / block
        gains = [gain_at(forward.lock.highpass, np.exp(-1j * h * step / block)) for h in orders]
        waves = np.exp(1j * step * times * orders) / np.abs(gains)
        hum = (waves @ (share * level)).real + times * (waves @ (share * slope)).real
        blocks = padded[1:-1].reshape(-1, block, channels)
        stuck = (blocks == blocks[:, :1]).all(axis=1, keepdims=True)
        cleaned: Floats = np.where(stuck, 0.0, hum).reshape(-1, channels)[:frames]
        return cleaned


def gain_at(highpass: Floats, z: complex) -> complex:
    """The high-pass's response, at z = exp(−jω)."""
    b0, a1, a2 = highpass
    return complex(b0 * (1 - z) ** 2 / (1 + a1 * z + a2 * z * z))


def _track(tracker: Tracker, samples: Floats, step: float) -> _Estimate:
    """Run over whole blocks and one more frame. Slopes count from a carrier with this `step`."""
    lock, channels = tracker.lock, tracker.channels
    block, rows = int(lock.clock.block[0]), lock.lines.shape[2]
    count, tiles = len(samples) // block, math.ceil(channels / LANES)
    log = tracker.log = table(count, tiles, state.LOGGED * rows + 1, LANES)
    tracker.process(samples, np.empty_like(samples))
    tracker.log = np.empty((0, 0, 0, 0))
    phase, own_step, *phase_covariance = log[:, 0, -1, :5].T[..., None, None]
    planes = log[:, :, :-1].reshape(count, tiles, state.LOGGED, rows, LANES)
    planes = planes.transpose(2, 0, 3, 1, 4).reshape(state.LOGGED, count, rows, -1)[..., :channels]

    end, orders = 2 * len(lock.orders), lock.orders[:, None]
    weight, slope = planes[:2, :, 0:end:2] + 1j * planes[:2, :, 1:end:2]
    shifts = [gain_at(lock.highpass, np.exp(-1j * h * step / block)) for h in lock.orders]
    turn = np.exp(1j * (orders * (phase - own_step) - np.angle(shifts)[:, None]))
    level = (weight - slope) * turn
    firsts, counts = lock.groups.T[:2]
    lever = np.add.reduceat(orders**2 * (level.real**2 + level.imag**2), firsts, axis=1)
    p00, p01, p11 = (
        (planes[state.VARIANCE + i][:, 2 * firsts] + lever * part).repeat(counts, axis=1)
        for i, part in enumerate(phase_covariance)
    )
    seen = np.isfinite(samples[:-1]).reshape(count, block, channels).any(axis=1).cumsum(axis=0)
    young = (model.SETTLING_BLOCKS / (seen[:, None] + 0.1)) ** 8
    slope = slope * turn + 1j * orders * (own_step - step) * level
    return _Estimate(level, slope, p00 + young + model.TINY, p01, p11 + young + model.TINY)
