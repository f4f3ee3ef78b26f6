"""What the live benchmarks share. Importing it keeps LSL on this computer, for children too."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pylsl

import acquisition

os.environ["LSLAPICFG"] = str(Path(acquisition.__file__).parent / "lsl" / "local.cfg")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
ERGLINE = [sys.executable, "-m", "acquisition"]


def sender(name, channels, rate, **options):
    info = pylsl.StreamInfo(name, "EEG", channels, rate, "float32", name)
    return pylsl.StreamOutlet(info, **options)


def reader(name, **options):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=200)[0], **options)
    inlet.info(10)
    inlet.open_stream(10)
    return inlet


@contextlib.contextmanager
def started(command, output=subprocess.DEVNULL):
    process = psutil.Popen(list(map(str, command)), stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.terminate()
        process.wait(10)


def peak_mb(process):
    """The most memory that a process has held, on Linux."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
