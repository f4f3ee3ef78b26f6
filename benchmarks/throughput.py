"""Wide, fast streams through the default filter from LSL to LSL."""

import time
import uuid

import numpy as np
import psutil
import pylsl
from rig import ERGLINE, peak_mb, reader, sender, started, table

SECONDS, CHUNK_S = 20, 0.01
SIZES = [(64, 16000), (256, 16000), (1024, 16000), (1024, 20000), (1024, 30000)]


def through(channels, rate):
    source, out = (f"bench-{uuid.uuid4().hex[:8]}" for _ in range(2))
    outlet = sender(source, channels, rate, max_buffered=10)
    t = np.arange(4 * rate) / rate
    hum = sum(size * np.sin(2 * np.pi * 50 * n * t) for n, size in ((1, 300), (3, 60), (5, 30)))
    loop = hum[:, None].astype("f4") + 3 * np.random.default_rng(0).standard_normal(
        (len(t), channels), "f4"
    )
    size, got, behind_s = round(CHUNK_S * rate), 0, 0.0
    with started([*ERGLINE, "run", "--source", f"lsl:{source}", "--name", out]) as process:
        inlet = reader(out, max_buflen=10, as_numpy=True)
        began, used_s = pylsl.local_clock(), sum(process.cpu_times()[:2])
        psutil.cpu_percent()
        for end in range(size, SECONDS * rate + 1, size):
            time.sleep(max(0, began + end / rate - pylsl.local_clock()))
            outlet.push_chunk(loop[(end - size) % len(t) :][:size], began + (end - 1) / rate)
            got += len(inlet.pull_chunk(0.0, 8 * size)[1])
            behind_s = max(behind_s, (end - got) / rate)
        load = (sum(process.cpu_times()[:2]) - used_s) / SECONDS
        all_load = psutil.cpu_percent() / 100 * psutil.cpu_count()
        while count := len(inlet.pull_chunk(1.0, 8 * size)[1]):
            got += count
        figures = (
            f"{load:.2f}",
            f"{all_load:.2f}",
            f"{peak_mb(process):.0f}",
            f"{1000 * behind_s:.0f}",
        )
    return f"{channels} × {rate // 1000} kHz", SECONDS * rate - got, *figures


def main():
    header = ["Channels × rate", "Samples lost", "ergline's cores", "All cores", "Peak MB"]
    through(8, 1000)  # Warms the cache.
    table([*header, "Most behind (ms)"], (through(*size) for size in SIZES))


if __name__ == "__main__":
    main()
