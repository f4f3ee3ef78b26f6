"""32 channels at 4 kHz with recording on and a fault every 20 s. Every sample is accounted for.

    python benchmarks/soak.py [MINUTES]

The last channel carries the frame's number. Exits with 1 if a sample is unaccounted for.
"""

import itertools
import sys
import tempfile
import time
import uuid
from collections import Counter
from pathlib import Path

import numpy as np
import pylsl
from rig import ERGLINE, reader, started, table

from acquisition.formats import open_recording

CHANNELS, RATE, CHUNK, FAULT_EVERY_S = 32, 4000, 80, 20
FAULTS = (
    "5 lost",
    "NaN on a channel",
    "3 s silence",
    "sender restarts",
    "2 s backlog",
    "reader dies",
)
SHORT_GAP = RATE // 4


class Bench:
    def __init__(self):
        self.source, self.out, self.flashes = (f"soak-{uuid.uuid4().hex[:8]}" for _ in range(3))
        self.markers = pylsl.StreamOutlet(
            pylsl.StreamInfo(self.flashes, "Markers", 1, 0, "string", "m")
        )
        self.connect()
        self.sent, self.got, self.events, self.memory_mb = [], [], [], []
        self.faults, self.flashes_sent = Counter(), 0

    def connect(self):
        info = pylsl.StreamInfo(self.source, "EEG", CHANNELS, RATE, "float32", self.source)
        info.set_channel_labels([*(f"e{n}" for n in range(1, CHANNELS)), "counter"])
        self.outlet = pylsl.StreamOutlet(info, max_buffered=30)

    def run(self, seconds, process):
        inlet, events = reader(self.out, as_numpy=True), reader(f"{self.out}-events")
        idle, rng = reader(self.out, max_buflen=1), np.random.default_rng(0)
        faults, began, quiet_until = itertools.cycle(FAULTS), pylsl.local_clock(), 0
        for first in range(0, seconds * RATE, CHUNK):
            time.sleep(max(0, began + (first + CHUNK) / RATE - pylsl.local_clock()))
            frames = np.arange(first, first + CHUNK)
            chunk = rng.normal(0, 3, (CHUNK, CHANNELS))
            chunk += 300 * np.sin(2 * np.pi * 50.02 * frames / RATE)[:, None]
            chunk[:, -1] = frames
            if first % (FAULT_EVERY_S * RATE) == FAULT_EVERY_S * RATE // 2:
                self.faults[fault := next(faults)] += 1
                if fault == "5 lost":
                    frames, chunk = frames[5:], chunk[5:]
                elif fault == "NaN on a channel":
                    chunk[:, 3] = np.nan
                elif fault == "3 s silence":
                    quiet_until = first + 3 * RATE
                elif fault == "sender restarts":
                    time.sleep(0.5)
                    del self.outlet
                    self.connect()
                elif fault == "2 s backlog":
                    time.sleep(2)
                else:
                    del idle
                    idle = reader(self.out, max_buflen=1)
            if first >= quiet_until and self.outlet.have_consumers():
                self.outlet.push_chunk(chunk, began + frames[-1] / RATE)
                self.sent.append(frames)
            if first % RATE == RATE // 2:
                self.markers.push_sample(["flash"], began + first / RATE)
                self.flashes_sent += 1
                self.memory_mb.append(process.memory_info().rss / 2**20)
            self.collect(inlet, events, 0.0)
        while self.collect(inlet, events, 1.0):
            pass

    def collect(self, inlet, events, timeout_s):
        samples, stamps = inlet.pull_chunk(timeout_s, 2000)
        assert np.isfinite(samples).all()
        self.got.append(samples[:, -1].astype(np.int64))
        self.events += [label for (label,) in events.pull_chunk(0.0, 16)[0]]
        return len(stamps)


def main():
    minutes, bench = float(sys.argv[1]) if sys.argv[1:] else 20, Bench()
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "soak.xdf")
        words = [f"--source=lsl:{bench.source}", f"--triggers=lsl:{bench.flashes}"]
        with started([*ERGLINE, "run", *words, f"--name={bench.out}", f"--record={record}"]) as job:
            bench.run(round(60 * minutes), job)
        recorded = np.concatenate(
            [b.samples[:, -1].copy() for b in open_recording(record).blocks()]
        )
        size_mb = record.stat().st_size / 2**20
    sent, got = np.concatenate(bench.sent), np.concatenate(bench.got)
    holes = np.diff(sent)[np.diff(sent) > 1] - 1
    marked = [int(label.split()[1]) for label in bench.events if label.startswith("gap")]
    bridged = np.diff(got, prepend=-1) == 0
    checks = {
        "The outlet gave each sample once, in order": np.array_equal(got[~bridged], sent),
        "The recording holds each sample once, in order": np.array_equal(recorded, sent),
        "Each gap is marked with its exact length": marked == holes.tolist(),
        "Each short gap is bridged": bridged.sum() == holes[holes <= SHORT_GAP].sum(),
        "Each flash came back": bench.events.count("flash") == bench.flashes_sent,
    }
    tenths = [np.median(part) for part in np.array_split(bench.memory_mb, 10)]
    rows = [
        ("Faults", ", ".join(f"{count} × {name}" for name, count in bench.faults.items())),
        ("Samples sent", len(sent)),
        ("Never sent", f"{holes.sum()} in {len(holes)} gaps"),
        *((name, "yes" if held else "NO") for name, held in checks.items()),
        ("Memory in each tenth of the run (MB)", ", ".join(f"{mb:.0f}" for mb in tenths)),
        ("Recording (MB)", f"{size_mb:.0f}"),
    ]
    table([f"{minutes:g} minutes", ""], rows)
    return int(not all(checks.values()))


if __name__ == "__main__":
    sys.exit(main())
