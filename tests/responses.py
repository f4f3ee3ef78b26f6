"""Made-up responses with known measures, and recordings that hold them."""

import numpy as np

from stream_filters.erg import Average, Averager


def bump(ms, at_ms, width_ms):
    return np.exp(-0.5 * ((ms - at_ms) / width_ms) ** 2)


def erg(ms, a_uv=60.0, b_uv=110.0):
    return (b_uv * bump(ms, 50, 11) - a_uv * bump(ms, 15, 4)) * (ms > 0)


def wavelets(ms, uv=10.0):
    """Peaks at 22, 29, 36 and 43 ms."""
    return uv * np.cos(2 * np.pi * (ms - 22) / 7) * np.exp(-(((ms - 31.5) / 15) ** 8))


def kernel(ms):
    return 0.9 * bump(ms, 31, 6.5) - 0.45 * bump(ms, 16, 5) - 0.5 * bump(ms, 48, 10)


def truth(shape):
    """a in µV and ms, then b, from a fine grid."""
    ms = np.arange(0, 120, 0.01)
    values = shape(ms)
    peak = np.argmax(values)
    trough = np.argmin(values[:peak])
    return -values[trough], ms[trough], values[peak] - values[trough], ms[peak]


def times_ms(rate_hz=2000, first_ms=-100, last_ms=250):
    frames = np.arange(round(first_ms * rate_hz / 1000), round(last_ms * rate_hz / 1000) + 1)
    return 1000 * frames / rate_hz


def noisy_average(shape, rng, noise_uv, sweeps=16, rate_hz=2000):
    """An average that has `noise_uv` of white noise left in it."""
    ms = times_ms(rate_hz)
    parts = shape(ms) + rng.normal(0, noise_uv * np.sqrt(sweeps), (sweeps, len(ms)))
    parts -= parts[:, (ms >= -20) & (ms < 0)].mean(axis=1, keepdims=True)
    return Average(
        "OD", "flash", ms, parts.mean(axis=0), parts_uv=parts, part_sizes=np.ones(sweeps)
    )


def recording(flashes=10, shape=erg, noise_uv=2.0, rate_hz=1000, channels=1, every_s=1.0):
    """Samples on an offset, with a response on the first channel, and the flashes' frames."""
    frames = (rate_hz * every_s * np.arange(1, flashes + 1)).astype(int)
    size = frames[-1] + rate_hz, channels
    samples = 20_000 + np.random.default_rng(1).normal(0, noise_uv, size)
    for frame in frames:
        add(samples[:, 0], frame, shape, rate_hz)
    return samples, frames


def add(channel, frame, shape, rate_hz=1000):
    ms = times_ms(rate_hz, 0, 450)[: len(channel) - frame]
    channel[frame : frame + len(ms)] += shape(ms)


def averaged(samples, frames, markers=None, rate_hz=1000, labels=None, chunk=500, **options):
    """The averages, with each trigger told after its chunk, as the pipeline does."""
    labels = labels or [f"ch{number}" for number in range(samples.shape[1])]
    averager = Averager(rate_hz, labels, **options)
    triggers = list(zip(frames, markers or ["flash"] * len(frames), strict=True))
    for start in range(0, len(samples), chunk):
        averager.add_frames(start, samples[start : start + chunk])
        while triggers and triggers[0][0] < start + chunk:
            averager.add_trigger(*triggers.pop(0))
    averager.finish()
    return averager.averages()
