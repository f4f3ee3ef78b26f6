"""Publishes a recording's signal, markers and reference as LSL streams, at the file's pace."""

import heapq
import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from acquisition import lsl
from acquisition.formats import Recording
from acquisition.lsl import pylsl
from acquisition.model.signals import Marker

log = logging.getLogger(__name__)

_CHUNK_S = 0.01
_JUMP_S = 2.0

Push = tuple[float, Callable[[], object]]


class Replay:
    """The signal is NAME, the markers are NAME-markers, and a recorded reference NAME-mains."""

    def __init__(self, recording: Recording, name: str) -> None:
        self._frames = 0
        self._shift_s = 0.0  # From the file's clock to LSL's.
        self._signals = {name: recording}
        if recording.reference_name is not None:
            self._signals[f"{name}-mains"] = recording.sibling(recording.reference_name)
        lists = {key: markers for key, markers in recording.markers.items() if markers}
        if recording.settings is not None:
            lists = {key: lists[key] for key in lists if key == recording.markers_name}
        self._markers = {f"{name}-{'markers' if len(lists) == 1 else k}": lists[k] for k in lists}
        self._outlets = {key: lsl.open_marker_outlet(key) for key in self._markers}
        for key, signal in reversed(self._signals.items()):
            self._outlets[key] = lsl.open_outlet(replace(signal.info, name=key))
        self._name = name
        log.info("Publishing on LSL: %s.", ", ".join(reversed(self._outlets)))

    def wait_for_reader(self, seconds: float) -> None:
        """LSL gives a reader only what is sent after it joins, so let it see the file's start."""
        outlet, deadline = self._outlets[self._name], time.monotonic() + seconds
        if seconds > 0:
            log.info("Starting when a reader joins, or in %g s.", seconds)
        while time.monotonic() < deadline and not outlet.wait_for_consumers(0.1):
            pass

    def play(self, speed: float, duration_s: float | None) -> int:
        """Send everything, or the file's first `duration_s`. Gives the signal's frames sent."""
        queues = [self._signal_pushes(key, signal) for key, signal in self._signals.items()]
        queues += [
            self._marker_pushes(key, list(markers)) for key, markers in self._markers.items()
        ]
        first_s = float(next(self._signals[self._name].blocks()).stamps[0])
        began, latest_s = pylsl.local_clock(), first_s
        self._shift_s = began - first_s
        for due_s, push in heapq.merge(*queues, key=lambda entry: entry[0]):
            if due_s < latest_s - _JUMP_S and self._frames:  # The file's clock was reset.
                self._shift_s, first_s = (
                    self._shift_s + latest_s - due_s,
                    first_s - latest_s + due_s,
                )
            latest_s = due_s
            if due_s - first_s > (duration_s or math.inf):
                break
            time.sleep(max(0.0, began + (due_s - first_s) / speed - pylsl.local_clock()))
            push()
        lsl.linger(*self._outlets.values())
        return self._frames

    def _signal_pushes(self, name: str, signal: Recording) -> Iterator[Push]:
        def push(samples: np.ndarray, stamps: np.ndarray) -> None:
            lsl.push_stamped(self._outlets[name], samples, stamps + self._shift_s)
            self._frames += len(stamps) * (name == self._name)

        size = max(1, round(_CHUNK_S * signal.info.rate_hz))
        voltages = [channel.kind == "signal" for channel in signal.info.channels]
        for samples, stamps in signal.blocks():
            # A table's empty row is a lost sample, and a live source leaves those out.
            kept = np.isfinite(samples[:, voltages] if any(voltages) else samples).any(axis=1)
            samples, stamps = samples[kept], stamps[kept]
            for start in range(0, len(stamps), size):
                part = slice(start, start + size)
                yield float(stamps[part][-1]), partial(push, samples[part], stamps[part])

    def _marker_pushes(self, name: str, markers: list[Marker]) -> Iterator[Push]:
        def push(marker: Marker) -> None:
            self._outlets[name].push_sample([marker.label], marker.stamp + self._shift_s)

        return ((marker.stamp, partial(push, marker)) for marker in sorted(markers))
