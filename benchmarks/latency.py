"""The delay from a push into a program to the pull from its outlet, a sample at a time.

Eight channels at 1 kHz, with hum. The programs take turns over several rounds, so that a change
in the computer's load falls on all of them. Numbers after the command pick rows, from 1.
"""

import sys
import tempfile
import time
import uuid

import numpy as np
import pylsl
from rig import ERGLINE, reader, sender, started, table

CHANNELS, RATE, ROUNDS, SETTLE_S, MEASURE_S = 8, 1000, 3, 7, 5


def bare_relay(source, out):
    inlet, outlet = reader(source), sender(out, CHANNELS, RATE)
    while True:
        sample, stamp = inlet.pull_sample(1.0)
        if sample is not None:
            outlet.push_sample(sample, stamp)


def mne_lsl_notch(source, out):
    from mne_lsl.stream import StreamLSL

    def publish(data, stamps, info):
        outlet.push_chunk(data, stamps.tolist())
        return data, stamps

    stream = StreamLSL(2, name=source).connect(acquisition_delay=0.001, timeout=10)
    stream.notch_filter(50, picks="all")
    outlet = sender(out, CHANNELS, RATE)
    stream.add_callback(publish)
    time.sleep(600)


def delays_us(command):
    source, out = (f"bench-{uuid.uuid4().hex[:8]}" for _ in range(2))
    outlet = sender(source, CHANNELS, RATE)
    t = np.arange((SETTLE_S + MEASURE_S) * RATE) / RATE
    noise = np.random.default_rng(0).normal(0, 2, (len(t), CHANNELS))
    frames = (300 * np.sin(2 * np.pi * 50 * t)[:, None] + noise).tolist()
    delays = np.full(len(t), np.nan)
    with started(command(source, out)):
        inlet, began = reader(out), pylsl.local_clock()
        pushed = np.zeros(len(t))
        for index, frame in enumerate(frames):
            time.sleep(max(0, began + t[index] - pylsl.local_clock()))
            pushed[index] = pylsl.local_clock()
            outlet.push_sample(frame, began + t[index])
            # Wait for it until the next is due; a slower answer is timed when it comes.
            due = began + t[index] + (1 / RATE if index + 1 < len(t) else 5)
            while (stamp := inlet.pull_sample(max(0, due - pylsl.local_clock()))[1]) is not None:
                now, came = pylsl.local_clock(), round((stamp - began) * RATE)
                delays[came] = now - pushed[came]
                if came == index:
                    break
    return 1e6 * delays[SETTLE_S * RATE :]


def main():
    folder = tempfile.TemporaryDirectory()
    record = ["--record", f"{folder.name}/r.xdf", "--overwrite"]

    def ergline(*more):
        return lambda source, out: [
            *ERGLINE,
            "run",
            f"--source=lsl:{source}",
            f"--name={out}",
            *more,
        ]

    def peer(name):
        return lambda source, out: [sys.executable, __file__, name, source, out]

    programs = {
        "bare pylsl relay": peer("bare_relay"),
        "`ergline run`": ergline(),
        "with `--record`": ergline(*record),
        "with `--view`": ergline("--view"),
        "with both": ergline("--view", *record),
        "mne-lsl notch, polling every 1 ms": peer("mne_lsl_notch"),
    }
    chosen = [int(word) for word in sys.argv[1:]] or range(len(programs))
    programs = {name: run for n, (name, run) in enumerate(programs.items()) if n in (0, *chosen)}
    rounds = [{name: delays_us(run) for name, run in programs.items()} for _ in range(ROUNDS)]
    figures = {
        name: np.percentile(np.concatenate([one[name] for one in rounds]), [50, 99])
        for name in programs
    }
    bare = figures["bare pylsl relay"]
    rows = [
        (name, *(text for at in (0, 1) for text in (f"{us[at]:.0f}", f"{us[at] / bare[at]:.2f}")))
        for name, us in figures.items()
    ]
    table(["Program", "Median (µs)", "/ relay's", "99th percentile (µs)", "/ relay's"], rows)
    folder.cleanup()


if __name__ == "__main__":
    if sys.argv[1:] and not sys.argv[1].isdigit():
        {"bare_relay": bare_relay, "mne_lsl_notch": mne_lsl_notch}[sys.argv[1]](*sys.argv[2:])
    else:
        main()
