"""Other people's LSL programs, in plain pylsl: a sender and a reader."""

import time

import numpy as np
import pylsl

from tests.commands import wait_until


def outlet(name, labels, rate, form="float32", unit="microvolts", source_id=None, type_="EEG"):
    source_id = name if source_id is None else source_id
    info = pylsl.StreamInfo(name, type_, len(labels), rate, form, source_id)
    info.set_channel_labels(list(labels))
    if unit:
        info.set_channel_units(unit)
    return pylsl.StreamOutlet(info)


def marker_outlet(name, form="string"):
    return pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, form, name))


def send(sender, samples, stamps, chunk=20, pace=None):
    """Push with explicit stamps; at `pace` times real time, if that is given."""
    began = time.monotonic()
    for start in range(0, len(stamps), chunk):
        part = slice(start, start + chunk)
        if pace:
            time.sleep(max(0, began + (stamps[part][-1] - stamps[0]) / pace - time.monotonic()))
        sender.push_chunk(samples[part], stamps[part].tolist())


class Reader:
    """Gathers everything that a stream sends from now on."""

    def __init__(self, name):
        found = pylsl.resolve_byprop("name", name, timeout=200)
        assert found, f"no stream {name}"
        self.inlet = pylsl.StreamInlet(found[0])
        self.info = self.inlet.info(30)
        self.inlet.open_stream(30)
        self._samples, self._stamps = [], []

    def pull(self):
        while True:
            samples, stamps = self.inlet.pull_chunk(0.0, 4096)
            if not stamps:
                return len(self._stamps)
            self._samples += samples
            self._stamps += stamps

    def take(self, count, timeout=60):
        """All samples and stamps so far, once there are `count`."""
        wait_until(lambda: self.pull() >= count, timeout)
        return np.array(self._samples), np.array(self._stamps)

    def texts(self, count=0):
        """All markers so far, once there are `count`: streams do not keep pace with each other."""
        self.take(count)
        return [sample[0] for sample in self._samples]


def line_uv(samples, rate, hz):
    """The amplitude of each column at `hz`, by least squares beside a line."""
    t = np.arange(len(samples)) / rate
    basis = np.column_stack([np.cos(2 * np.pi * hz * t), np.sin(2 * np.pi * hz * t), t**0, t])
    return np.hypot(*np.linalg.lstsq(basis, samples)[0][:2])
