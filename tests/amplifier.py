"""An amplifier on LSL that runs in real time, on two eyes that answer each flash marker."""

import contextlib
import threading
import time

import numpy as np
import pylsl

from tests.commands import unique, wait_until
from tests.lsl_peers import outlet
from tests.responses import erg

_LAG_S = 0.2  # So that each marker is heard before the samples of its flash are made.
# liblsl can crash when an outlet is destroyed just as its reader leaves (sccn/liblsl#218).
_kept = []


class Amplifier(contextlib.AbstractContextManager):
    """`flashes` are the stamps of the flashes. With `follow`, they are that stream's markers.

    It sends nothing while `silent`, and leaves out the samples between the pairs in `gaps`.
    """

    def __init__(self, follow=None, rate=1000, declared=None, labels=("OD", "OS")):
        self.name, self.flashes, self.gaps, self.silent = unique("amp"), [], [], False
        self._stop, self._lock = threading.Event(), threading.Lock()
        self._markers = None
        self.change(labels, rate, declared)
        self._threads = [threading.Thread(target=self._send)]
        if follow:
            self._threads.append(threading.Thread(target=self._follow, args=(follow,)))
        for thread in self._threads:
            thread.start()

    def __exit__(self, *_):
        self._stop.set()
        for thread in self._threads:
            thread.join()
        _kept.append(self.outlet)

    def change(self, labels, rate=1000, declared=None):
        """Go away, and come back with other channels or another rate."""
        with self._lock:
            self.outlet = None
            self.outlet = outlet(self.name, labels, declared or rate)
            self._rate, self._origin, self._sent = rate, pylsl.local_clock(), 0

    def wait_until_following(self):
        """Markers that are sent before it has joined their stream give no flash."""
        wait_until(lambda: self._markers, 200)

    def _follow(self, name):
        while self._markers is None and not self._stop.is_set():
            for found in pylsl.resolve_byprop("name", name, timeout=2):
                (inlet := pylsl.StreamInlet(found)).open_stream(30)
                inlet.info(30)
                self._markers = inlet

    def _hear(self):
        """In the sending thread, so that after a stall no sample overtakes its marker."""
        while self._markers and (marker := self._markers.pull_sample(0.0))[0]:
            if not marker[0][0].startswith("cue"):
                self.flashes.append(marker[1])

    def _send(self):
        rng = np.random.default_rng(0)
        while not self._stop.is_set():
            time.sleep(0.02)
            with self._lock:
                due = max(
                    self._sent, int((pylsl.local_clock() - _LAG_S - self._origin) * self._rate)
                )
                self._hear()
                stamps, self._sent = self._origin + np.arange(self._sent, due) / self._rate, due
                for first, last in self.gaps:
                    stamps = stamps[(stamps < first) | (stamps >= last)]
                if len(stamps) and not self.silent:
                    uv = 100 * np.sin(2 * np.pi * 50 * stamps)
                    uv += sum(erg(1000 * (stamps - flash)) for flash in self.flashes[-4:])
                    noise = rng.normal(0, 0.5, (len(stamps), self.outlet.channel_count))
                    self.outlet.push_chunk(uv[:, None] + noise, stamps.tolist())
