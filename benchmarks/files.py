"""How fast `ergline clean` is on long files, in how much memory, and how fast CSV is read.

Run `python benchmarks/files.py`. It needs Linux or macOS, and 1.5 GB in the temporary folder.
"""

import importlib
import os
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from acquisition.formats import open_recording
from acquisition.formats.writers import open_writer
from acquisition.model.signals import Block, Channel, Layout, Marker, SignalInfo

RATE_HZ = 2000
CHANNELS = 8
HOUR_S = 3600
# On the same harmonics as ergline, and into MNE's own format, which it writes quickest.
MNE_NOTCH = """
import sys, mne
raw = mne.io.read_raw_bdf(sys.argv[1], preload=True)
raw.notch_filter(range(50, 1000, 50)).save(sys.argv[2], overwrite=True)
"""


def make(path, seconds):
    """Noise and hum on an offset, with a flash every two seconds."""
    channels = tuple(Channel(f"ch{n + 1}", "microvolts") for n in range(CHANNELS))
    info = SignalInfo("amp", RATE_HZ, channels, "float32")
    layout = Layout("bench", info, info, settings={"triggers": "lsl:flashes"})
    random = np.random.default_rng(0)
    with closing(open_writer(path, layout)) as writer:
        for first in range(0, seconds * RATE_HZ, 2 * RATE_HZ):
            times = (first + np.arange(2 * RATE_HZ)) / RATE_HZ
            hum = 200 * np.sin(2 * np.pi * 50.02 * times) + 40 * np.sin(2 * np.pi * 150.06 * times)
            values = random.normal(5000, 10, (len(times), CHANNELS)) + hum[:, None]
            block = Block(values.astype(np.float32), 1000 + times)
            if path.suffix == ".xdf":
                writer.marker(Marker(block.stamps[RATE_HZ], "OD"))
                writer.raw(block)
            else:
                writer.cleaned(first, block, values)
    return path


def timed(*words):
    """The seconds and the peak MB of a whole Python process, start-up included."""
    start = time.perf_counter()
    command = [sys.executable, *words]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        errors = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
        elapsed_s = time.perf_counter() - start
        if status:
            sys.exit(errors.decode())
    return elapsed_s, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def clean(source, target, *flags):
    return timed("-m", "acquisition", "clean", source, "-o", target, "--overwrite", *flags)


def readers():
    """Each gives the number of rows that it read. A library that is not installed is left out."""
    found = {
        "ergline, as blocks with stamps": lambda path: sum(
            len(block.stamps) for block in open_recording(path).blocks()
        ),
        "numpy.loadtxt": lambda path: len(np.loadtxt(path, delimiter=",", skiprows=1)),
    }
    for name in ("pyarrow.csv", "polars", "pandas"):
        with suppress(ImportError):
            read = importlib.import_module(name).read_csv
            found[f"{name}.read_csv"] = lambda path, read=read: len(read(path))
    return found


def best_s(read, path, rows):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        if read(path) != rows:
            sys.exit("a reader gave the wrong number of rows")
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        clean(make(folder / "warm.xdf", 10), folder / "out.xdf")  # fills the kernels' cache
        print(f"{CHANNELS} channels at {RATE_HZ} Hz\n")
        print("| Program | Format | Length (s) | Time (s) | Times real time | Peak memory (MB) |")
        print("|---|---|---|---|---|---|")
        for form in "xdf", "csv", "bdf":
            for seconds in (HOUR_S // 10, HOUR_S):
                path, out = make(folder / f"{seconds}.{form}", seconds), folder / f"out.{form}"
                runs = {"`clean`": clean(path, out)}
                if form == "bdf":
                    runs["`clean --two-sided`"] = clean(path, out, "--two-sided")
                    runs["MNE's `notch_filter`"] = timed("-c", MNE_NOTCH, path, folder / "raw.fif")
                path.unlink()
                out.unlink()
                for program, (elapsed_s, peak_mb) in runs.items():
                    print(
                        f"| {program} | {form.upper()} | {seconds} | {elapsed_s:.1f} "
                        f"| {seconds / elapsed_s:.0f} | {peak_mb:.0f} |",
                        flush=True,
                    )
        # Last, because a child's peak memory counts from its parent's, and these load files whole.
        path, rows = make(folder / "table.csv", HOUR_S), HOUR_S * RATE_HZ
        size_mb = path.stat().st_size / 1e6
        times = {name: best_s(read, path, rows) for name, read in readers().items()}
        print(f"\nReading a CSV file of {size_mb:.0f} MB, best of three\n")
        print("| Reader | MB/s | Time against the fastest |")
        print("|---|---|---|")
        for name, elapsed_s in sorted(times.items(), key=lambda item: item[1]):
            print(f"| {name} | {size_mb / elapsed_s:.0f} | {elapsed_s / min(times.values()):.2f} |")


if __name__ == "__main__":
    main()
