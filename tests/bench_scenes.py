"""Recordings with a known hum-free truth, for the canceller's tests."""

import numpy as np

from acquisition.bench.simulation import erg_uv
from stream_filters.rls import Rls
from stream_filters.stage import Context

SIZES = (300, 10, 60, 0, 25)


def times(rate, seconds):
    return np.arange(round(rate * seconds)) / rate


def background(rate, seconds, channels=2, seed=0):
    """Offset, drift, and white noise of 0.08 µV/√Hz."""
    rng, t = np.random.default_rng(seed), times(rate, seconds)[:, None]
    drift = 150 * np.sin(0.4 * t + rng.uniform(0, 7, channels))
    noise = rng.normal(0, 0.08 * np.sqrt(rate / 2), (len(t), channels))
    return rng.uniform(-3e4, 3e4, channels) + drift + noise


def grid(rate, seconds, hz, seed=0):
    """A mains phase whose frequency takes a random walk, of about 0.01 Hz in a minute."""
    steps = np.random.default_rng([seed, 1]).normal(0, 0.01 / np.sqrt(rate), round(rate * seconds))
    return np.cumsum(2 * np.pi * hz + np.cumsum(steps)) / rate


def hum(phase, sizes=SIZES, channels=2):
    angles = np.random.default_rng(2).uniform(0, 7, (len(sizes), channels))
    waves = (size * np.cos((h + 1) * phase[:, None] + angles[h]) for h, size in enumerate(sizes))
    return sum(waves)


def responses(rate, seconds, flashes, scale=1.0, stretch=1.0):
    wave = scale * erg_uv(times(rate, 0.3 * stretch) / stretch)
    trace = np.zeros(round(rate * seconds) + len(wave))
    for flash in flashes:
        trace[flash : flash + len(wave)] += wave
    return trace[: -len(wave)]


def frames(rate, seconds):
    return [round(rate * second) for second in seconds]


def canceller(rate, channels=2, mains=None, flashes=(), **settings):
    stage = Rls(**settings).build(Context(rate, tuple(map(str, range(channels))), mains))
    for flash in flashes:
        stage.add_trigger(flash, "flash")
    return stage


def rms(values, rate, from_s=0.0, to_s=None):
    stretch = values[round(from_s * rate) : None if to_s is None else round(to_s * rate)]
    return np.sqrt(np.nanmean(stretch**2))
