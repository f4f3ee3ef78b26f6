"""Simple signals for the filters' tests, and a way to feed a graph in chunks."""

import itertools

import numpy as np

EYES = ["OD", "OS"]


def hum(rate, seconds, mains=50.0, sizes=(1000, 0, 100), channels=2):
    """Harmonics of the given sizes in µV, with other phases on each channel."""
    phase = 2 * np.pi * mains * np.arange(round(seconds * rate))[:, None] / rate
    total = np.zeros((len(phase), channels))
    for order, size in enumerate(sizes, start=1):
        if order * mains < rate / 2:
            total += size * np.cos(order * phase + order + np.arange(channels))
    return total


def pulse_train(rate, seconds, mains=50.0):
    """A reference that holds every harmonic under half the rate at equal size, and some DC."""
    phase = 2 * np.pi * mains * np.arange(round(seconds * rate)) / rate
    return 1 + sum(np.cos(order * phase) for order in range(1, int(0.48 * rate / mains) + 1))


def noise(shape, size=1.0, seed=0):
    return np.random.default_rng(seed).normal(0, size, shape)


def response(rate, frames, flashes):
    """An ERG-like wave of about 100 µV, which is over 200 ms after each flash."""
    t = np.arange(round(0.2 * rate)) / rate
    wave = 120 * np.exp(-(((t - 0.045) / 0.018) ** 2)) - 90 * np.exp(-(((t - 0.012) / 0.005) ** 2))
    trace = np.zeros(frames)
    for flash in flashes:
        trace[flash : flash + len(wave)] += wave
    return trace


def spans(frames, sizes):
    """Slices that cover the frames, with the sizes taken in turn."""
    start = 0
    for size in itertools.cycle(sizes):
        if start >= frames:
            return
        yield slice(start, min(start + size, frames))
        start += size


def feed(graph, samples, sizes, reference=None, triggers=()):
    """Process in chunks, and give each trigger with the chunk that holds its frame."""
    return np.concatenate(
        [
            graph.process(
                samples[span],
                None if reference is None else reference[span],
                [trigger for trigger in triggers if span.start <= trigger[0] < span.stop],
            )
            for span in spans(len(samples), sizes)
        ]
    )
