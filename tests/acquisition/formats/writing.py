"""A small run for the sinks' tests. As a script, it records until it is killed."""

import resource
import signal
import sys
import time

import numpy as np

from acquisition.model.signals import Block, Channel, Gap, Layout, Marker, SignalInfo, Trigger
from acquisition.run.recorder import Recorder

AWKWARD = ("=1+1", "<b>&amp;", 'a,"b"', "two\nlines", "\x1b[31mred", "µ眼")


def layout_of(labels=("OD", "OS"), rate_hz=250.0, dtype="float64", **more):
    channels = tuple(Channel(label, "microvolts") for label in labels)
    raw = SignalInfo("amp", rate_hz, channels, dtype)
    return Layout("out", raw, SignalInfo("out", rate_hz, channels), **more)


def give(sink, values, first=0, rate_hz=250.0):
    """Frames from `first` on, both as raw and as cleaned. Frame 0 is at 100 s."""
    block = Block(values, 100 + (first + np.arange(len(values))) / rate_hz)
    sink.raw(block)
    sink.cleaned(first, block, values)


def flash(sink, frame, label, rate_hz=250.0):
    sink.marker(Marker(100 + frame / rate_hz, label))
    sink.trigger(Trigger(frame, 100 + frame / rate_hz, label))


def lose(sink, frame, lost, rate_hz=250.0):
    sink.gap(Gap(frame, 100 + frame / rate_hz, lost))


def record_live(path, most_bytes):
    """32 channels at 4 kHz, each holding its frame's number. Prints the frames given so far.

    With `most_bytes`, the disk is full at that size until a while after the recorder says so.
    """
    recorder = Recorder(path, layout_of([f"ch{n}" for n in range(32)], 4000.0, "float32"))
    room = resource.getrlimit(resource.RLIMIT_FSIZE)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    if most_bytes:
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, room[1]))
    start_s, frame, end = time.monotonic(), 0, np.inf
    while frame < end:
        values = np.tile(np.arange(frame, frame + 40, dtype=np.float32)[:, None], 32)
        give(recorder, values, frame, 4000.0)
        if frame % 400 == 0:
            flash(recorder, frame, "OD", 4000.0)
        frame += 40
        print(frame, flush=True)
        if recorder.dropped > 2000 and end == np.inf:
            resource.setrlimit(resource.RLIMIT_FSIZE, room)
            end = frame + 2000
        time.sleep(max(start_s + frame / 4000 - time.monotonic(), 0))
    recorder.close()
    print(recorder.dropped)


if __name__ == "__main__":
    record_live(sys.argv[1], int(sys.argv[2]))
