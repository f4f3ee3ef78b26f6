"""The speed of `Graph.process` beside its peers, and how it grows with channels and rate.

    python benchmarks/kernels.py [peers] [growth] [vectors]

All filters get the same simulated hum and are told its frequency. After a warm-up, ours and the
peer take turns, and the mean time of a call over all rounds counts. A peer's input is put into the
form that it wants before the clock starts. Needs the `bench` extra.
"""

import os

for pool in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(pool, "1")

import argparse  # noqa: E402
import itertools  # noqa: E402
import re  # noqa: E402
import time  # noqa: E402

import numba  # noqa: E402
import numpy as np  # noqa: E402
from scipy import signal  # noqa: E402

from stream_filters import Graph, biquads, comb, notch  # noqa: E402
from stream_filters.toda import solver  # noqa: E402

RATE_HZ = 2000
MAINS_HZ = 50
ROUNDS = 9
ROUND_S = 0.1


def recording(channels, frames, rate_hz=RATE_HZ, seconds=1):
    """Chunks of signal and of reference. They hold whole periods, and so can be repeated."""
    rng = np.random.default_rng(0)
    length = int(np.lcm(frames, rate_hz // MAINS_HZ))
    length *= -(-seconds * rate_hz // length)
    phase = 2 * np.pi * MAINS_HZ * np.arange(length) / rate_hz
    samples = rng.normal(0, 3, (length, channels))
    for order in range(1, 10):
        samples += 300 / order**2 * np.cos(order * phase[:, None] + rng.uniform(0, 7, channels))
    reference = sum(np.cos(order * phase) for order in range(1, 13)) + rng.normal(0, 0.01, length)
    return np.split(samples, length // frames), np.split(reference, length // frames)


def ergline(word, chunks, references, rate_hz=RATE_HZ):
    graph = Graph([word], rate_hz, [str(c) for c in range(chunks[0].shape[1])], MAINS_HZ)
    if graph.needs_reference:
        step, inputs = (
            (lambda pair: graph.process(*pair)),
            list(zip(chunks, references, strict=True)),
        )
    else:
        step, inputs = graph.process, chunks
    for item in inputs * 2:  # The canceller must be past its start-up.
        step(item)
    return step, inputs


def scipy_sosfilt(chunks, _):
    sections = notch.design(MAINS_HZ * np.arange(1, 6) / RATE_HZ, 0.95)
    state = np.zeros((5, 2, chunks[0].shape[1]))

    def step(chunk):
        nonlocal state
        _, state = signal.sosfilt(sections, chunk, axis=0, zi=state)

    return step, chunks


def scipy_lfilter(chunks, _):
    period, k = RATE_HZ // MAINS_HZ, 0.875
    b, a = np.zeros((2, period + 1))
    b[[0, -1]], a[[0, -1]] = [(1 + k) / 2, -(1 + k) / 2], [1, -k]
    state = np.zeros((period, chunks[0].shape[1]))

    def step(chunk):
        nonlocal state
        _, state = signal.lfilter(b, a, chunk, axis=0, zi=state)

    return step, chunks


def brainflow_bandstop(chunks, _):
    from brainflow import StreamingFilter

    # Order 1 is a single biquad, as ours is.
    filters = [StreamingFilter(3, RATE_HZ, 48.0, 52.0, order=1) for _ in chunks[0].T]

    def step(rows):
        for bandstop, row in zip(filters, rows.copy(), strict=True):  # It works in place.
            bandstop.process(row)

    return step, [np.ascontiguousarray(chunk.T) for chunk in chunks]


def padasip_rls(chunks, references):
    from padasip.filters import FilterRLS

    whole = np.concatenate(references)
    taps = np.column_stack([np.roll(whole, lag) for lag in range(24)])
    filters = [FilterRLS(24, mu=0.996, w="zeros") for _ in chunks[0].T]

    def step(pair):
        for rls, column in zip(filters, pair[0].T, strict=True):
            rls.run(column, pair[1])

    return step, list(zip(chunks, np.split(taps, len(chunks)), strict=True))


def ezmsg_lnc(chunks, _):
    from ezmsg.sigproc.adaptive_lnc import AdaptiveLNCSettings, AdaptiveLNCTransformer
    from ezmsg.util.messages.axisarray import AxisArray

    lnc = AdaptiveLNCTransformer(AdaptiveLNCSettings(line_freq=MAINS_HZ, num_harmonics=9))
    axes = {"time": AxisArray.TimeAxis(fs=RATE_HZ)}
    return lnc, [AxisArray(chunk, dims=["time", "ch"], axes=axes, key="x") for chunk in chunks]


def mean_times_s(*jobs):
    """Each job's mean time for a call. A job is a function and its inputs."""
    spent_s, made = np.zeros((2, len(jobs)))
    feeds = [itertools.cycle(inputs) for _, inputs in jobs]
    calls = [1] * len(jobs)
    for round_ in range(ROUNDS + 2):
        for at, (step, _) in enumerate(jobs):
            start, start_cpu = time.perf_counter(), time.process_time()
            for item in itertools.islice(feeds[at], calls[at]):
                step(item)
            if round_ >= 2:
                spent_s[at] += time.process_time() - start_cpu
                made[at] += calls[at]
            calls[at] = max(1, round(calls[at] * ROUND_S / (time.perf_counter() - start)))
    return spent_s / made


def peers():
    sizes = [(8, 1), (32, 32), (32, 2000)]
    table = [
        ("notch:harmonics=5", "scipy `sosfilt` with state", scipy_sosfilt, sizes, [15, 7, 2.5]),
        ("rls:taps=24", "padasip `FilterRLS`, one per channel", padasip_rls, [(8, 100)], [350]),
        ("rls", "ezmsg-sigproc `adaptive_lnc`, 9 harmonics", ezmsg_lnc, sizes, [25, 6, 5]),
        ("comb", "scipy `lfilter` with state", scipy_lfilter, sizes, [""] * 3),
        (
            "notch",
            "BrainFlow `StreamingFilter`, one per channel",
            brainflow_bandstop,
            sizes,
            [""] * 3,
        ),
    ]
    print("| ergline | Peer | Channels × frames | ergline, µs | Peer, µs | Ratio | Target |")
    print("|---|---|---|--:|--:|--:|--:|")
    for word, name, peer, shapes, targets in table:
        for (channels, frames), target in zip(shapes, targets, strict=True):
            data = recording(channels, frames, seconds=4)
            ours_s, peer_s = mean_times_s(ergline(word, *data), peer(*data))
            print(
                f"| `{word}` | {name} | {channels} × {frames} | {ours_s * 1e6:.1f} "
                f"| {peer_s * 1e6:.1f} | {peer_s / ours_s:.1f} | {target} |",
                flush=True,
            )


def growth():
    cases = [(16, 2000), (64, 2000), (256, 2000), (64, 4000), (64, 16000), (256, 16000)]
    print("Nanoseconds per sample, in chunks of 20 ms. A level row is linear growth.\n")
    print("| Filter | " + " | ".join(f"{c} at {hz // 1000} kHz" for c, hz in cases) + " |")
    print("|---|" + "--:|" * len(cases))
    data = [recording(channels, rate_hz // 50, rate_hz) for channels, rate_hz in cases]
    for word in ("rls", "rls:taps=24", "notch:harmonics=5", "comb"):
        cells = []
        for (chunks, references), (_, rate_hz) in zip(data, cases, strict=True):
            (call_s,) = mean_times_s(ergline(word, chunks, references, rate_hz))
            cells.append(f"{call_s / chunks[0].size * 1e9:.1f}")
        print(f"| `{word}` | " + " | ".join(cells) + " |", flush=True)


def vectors():
    """Numba shows no code for a cached kernel, so each is compiled again."""
    for word in ("notch", "comb", "rls:taps=24"):
        Graph([word], RATE_HZ, ["a"], MAINS_HZ)
    print("| Kernel | Vector operations | Widest, in doubles | Allocations |")
    print("|---|--:|--:|--:|")
    for kernel in (biquads._filter, comb._filter, solver._run):
        (signature,) = kernel.signatures
        fresh = numba.jit(signature, **kernel.targetoptions)(kernel.py_func)
        code = fresh.inspect_llvm(signature)
        widths = re.findall(r"= f(?:add|sub|mul)[a-z ]* <(\d+) x double>", code)
        allocations = len(re.findall(r"call .*@NRT_MemInfo_alloc", code))
        name = f"{kernel.__module__}.{kernel.__name__}"
        print(f"| `{name}` | {len(widths)} | {max(map(int, widths), default=1)} | {allocations} |")


if __name__ == "__main__":
    parts = {"peers": peers, "growth": growth, "vectors": vectors}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    for part in chosen:
        parts[part]()
        print()
