"""How long a start takes, with Numba's cache empty and full, beside the import of its libraries."""

import os
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import numpy as np
from rig import ERGLINE, sender, started, table

ROUNDS = 3


def seconds_of(*command):
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def seconds_until(words, *command):
    began = time.perf_counter()
    with started(command, subprocess.PIPE) as job:
        next(line for line in job.stderr if words in line)
        return time.perf_counter() - began


def one_round(folder):
    t = np.arange(10_000) / 1000
    columns = t, 300 * np.sin(2 * np.pi * 50 * t), t % 1 > 0.99
    path, name = Path(folder, "in.csv"), f"bench-{uuid.uuid4().hex[:8]}"
    np.savetxt(path, np.column_stack(columns), delimiter=",", header="time,OD,flash", comments="")
    clean = (
        *ERGLINE,
        "clean",
        path,
        "--triggers=channel:flash",
        "-o",
        f"{folder}/o.csv",
        "--overwrite",
    )
    os.environ["NUMBA_CACHE_DIR"] = f"{folder}/cache"
    _outlet = sender(f"{name}-in", 8, 1000)
    return {
        '`python -c "import numba, scipy.signal"`': seconds_of(
            sys.executable, "-c", "import numba, scipy.signal"
        ),
        "`ergline --help`": seconds_of(*ERGLINE, "--help"),
        "`ergline demo` until its window is up, empty cache": seconds_until(
            b"window is open", *ERGLINE, "demo", f"--name={name}"
        ),
        "`ergline clean` on 10 s with a trigger channel, empty cache": seconds_of(*clean),
        "The same, full cache": seconds_of(*clean),
        "`ergline run` until its outlet is open, full cache": seconds_until(
            b"Publishing", *ERGLINE, "run", f"--source=lsl:{name}-in", f"--name={name}"
        ),
    }


def main():
    rounds = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            rounds.append(one_round(folder))
    times_s = {name: np.median([one[name] for one in rounds]) for name in rounds[0]}
    import_s = next(iter(times_s.values()))
    rows = [(name, f"{s:.2f}", f"{s / import_s:.1f}") for name, s in times_s.items()]
    table(["Start", f"Median of {ROUNDS} (s)", "/ the import's"], rows)


if __name__ == "__main__":
    main()
