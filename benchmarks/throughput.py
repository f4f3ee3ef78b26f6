"""Wide, fast streams through the default filter from LSL to LSL, and how long a start takes."""

import subprocess
import sys
import time
import uuid

import numpy as np
import pylsl
from rig import ERGLINE, peak_mb, reader, sender, started, table

SECONDS, CHUNK_S = 20, 0.01
SIZES = [(64, 16000), (256, 16000), (1024, 16000), (1024, 20000), (1024, 24000), (1024, 30000)]


def through(channels, rate):
    source, out = (f"bench-{uuid.uuid4().hex[:8]}" for _ in range(2))
    outlet = sender(source, channels, rate, max_buffered=10)
    t = np.arange(2 * rate) / rate
    hum = sum(size * np.sin(2 * np.pi * 50 * n * t) for n, size in ((1, 300), (3, 60), (5, 30)))
    loop = hum[:, None].astype("f4") + 3 * np.random.default_rng(0).standard_normal(
        (len(t), channels), "f4"
    )
    size, got, behind_s = round(CHUNK_S * rate), 0, 0.0
    with started([*ERGLINE, "run", "--source", f"lsl:{source}", "--name", out]) as process:
        inlet = reader(out, max_buflen=10, as_numpy=True)
        began, used_s = pylsl.local_clock(), sum(process.cpu_times()[:2])
        for end in range(size, SECONDS * rate + 1, size):
            time.sleep(max(0, began + end / rate - pylsl.local_clock()))
            outlet.push_chunk(loop[(end - size) % len(t) :][:size], began + (end - 1) / rate)
            got += len(inlet.pull_chunk(0.0, 8 * size)[1])
            behind_s = max(behind_s, (end - got) / rate)
        load = (sum(process.cpu_times()[:2]) - used_s) / SECONDS
        while count := len(inlet.pull_chunk(1.0, 8 * size)[1]):
            got += count
        figures = f"{load:.2f}", f"{peak_mb(process):.0f}", f"{1000 * behind_s:.0f}"
    return f"{channels} × {rate // 1000} kHz", SECONDS * rate - got, *figures


def seconds_of(command):
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def until_outlet():
    source, out = (f"bench-{uuid.uuid4().hex[:8]}" for _ in range(2))
    _outlet, began = sender(source, 8, 1000), time.perf_counter()
    with started(
        [*ERGLINE, "run", f"--source=lsl:{source}", f"--name={out}"], subprocess.PIPE
    ) as job:
        next(line for line in job.stderr if b"Publishing" in line)
        return time.perf_counter() - began


def main():
    header = ["Channels × rate", "Samples lost", "Cores used", "Peak MB", "Most behind (ms)"]
    until_outlet()  # Warms the cache.
    table(header, (through(*size) for size in SIZES))
    starts = {
        '`python -c "import numpy"`': lambda: seconds_of([sys.executable, "-c", "import numpy"]),
        "`ergline --help`": lambda: seconds_of([*ERGLINE, "--help"]),
        "`ergline run`, until its outlet is open": until_outlet,
    }
    print()
    rows = [(name, f"{np.median([run() for _ in range(5)]):.3f}") for name, run in starts.items()]
    table(["Start", "Median of 5 (s)"], rows)


if __name__ == "__main__":
    main()
