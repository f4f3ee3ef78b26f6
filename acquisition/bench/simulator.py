"""Publishes the simulation in real time, as three LSL streams."""

import math
import threading
from dataclasses import replace
from typing import Self

import numpy as np

from acquisition.bench.simulation import EYES, Scene, Simulation, alternating_markers
from acquisition.lsl import open_marker_outlet, open_outlet, pylsl
from acquisition.lsl.feeds import marker_feed
from acquisition.model.address import Address
from acquisition.model.errors import UserError
from acquisition.model.signals import Channel, Marker, SignalInfo
from acquisition.model.units import MICROVOLTS
from stream_filters.markers import MarkerRules
from stream_filters.stimulus import Stimulus

REFERENCE_RATE_HZ = 500.0
_TICK_S = 0.01
# When following markers, the signal lags as an amplifier's does, so that each marker arrives
# before the samples of its flash are made.
_FOLLOWING_LAG_S = 0.06
_LONGEST_CHUNK_S = 1.0


class Simulator:
    """An amplifier, a mains reference and a stimulator. The outlets exist from construction.

    It flashes the eyes in turn, or else on each flash marker of the stream at `follow`.
    That stream may come later. With `photodiode`, the signal has a third channel, which sees them.
    """

    def __init__(
        self,
        name: str = "ergline-sim",
        scene: Scene | None = None,
        follow: Address | None = None,
        photodiode: bool = False,
    ) -> None:
        self.signal_name = name
        self.reference_name = f"{name}-mains"
        self.marker_name = f"{name}-flashes"
        if follow is not None and follow.name in (name, self.reference_name, self.marker_name):
            raise UserError(f"The simulator cannot follow {follow.name}, which is its own stream.")
        self.flashes = 0
        self._simulation = Simulation(scene)
        eyes = tuple(Channel(eye, MICROVOLTS) for eye in EYES)
        eyes += (Channel("photodiode", "volts", "trigger"),) * photodiode
        self._photodiode = photodiode
        signal = SignalInfo(name, self._simulation.scene.rate_hz, eyes, "float32", steady=True)
        reference = replace(
            signal,
            name=self.reference_name,
            rate_hz=REFERENCE_RATE_HZ,
            channels=(Channel("mains", "volts"),),
            type="Reference",
        )
        self._signal = open_outlet(signal)
        self._reference = open_outlet(reference)
        self._markers = open_marker_outlet(self.marker_name)
        self._followed = None if follow is None else marker_feed(follow, local_stamps=True)
        self._references_sent = 0
        self._error: UserError | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="simulator", daemon=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def settings(self) -> dict[str, str]:
        """What a run needs to read it."""
        triggers = f"lsl:{self.marker_name}"
        return {
            "source": f"lsl:{self.signal_name}",
            "reference": f"lsl:{self.reference_name}",
            "triggers": f"channel:photodiode,names={triggers}" if self._photodiode else triggers,
        }

    def check(self) -> None:
        """Raise the error that stopped the sending, if any has, such as an ambiguous `follow`."""
        if self._error is not None:
            raise self._error

    def start(self) -> None:
        """Begin sending, with the simulation's time 0 now."""
        self._thread.start()

    def close(self) -> None:
        """Stop sending, and take the streams down."""
        if self._stop.is_set():
            return
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()
        if self._followed is not None:
            self._followed.close()
        del self._signal, self._reference, self._markers

    def _run(self) -> None:
        try:
            self._send()
        except UserError as error:
            self._error = error

    def _send(self) -> None:
        origin = pylsl.local_clock()
        lag_s = 0.0 if self._followed is None else _FOLLOWING_LAG_S
        sent_s = 0.0
        while not self._stop.wait(_TICK_S):
            now_s = pylsl.local_clock() - origin - lag_s
            now_s = max(sent_s, min(now_s, sent_s + _LONGEST_CHUNK_S))
            for marker in self._due_markers(origin, sent_s, now_s):
                self._stimulate(origin, marker)
            self._send_samples(origin, now_s)
            sent_s = now_s

    def _due_markers(self, origin: float, sent_s: float, now_s: float) -> list[Marker]:
        if self._followed is None:
            return alternating_markers(sent_s, now_s)
        # A marker whose samples have gone flashes now, and is published with that true time.
        return [Marker(max(m.stamp - origin, sent_s), m.label) for m in self._followed.take()]

    def _stimulate(self, origin: float, marker: Marker) -> None:
        self._markers.push_sample([marker.label], origin + marker.stamp)
        rules = MarkerRules()
        if rules.is_flash(marker.label):
            self._simulation.flash(
                marker.stamp, rules.eye(marker.label), Stimulus.from_words(marker.label)
            )
            self.flashes += 1

    def _send_samples(self, origin: float, now_s: float) -> None:
        due = math.ceil(now_s * REFERENCE_RATE_HZ)
        if due > self._references_sent:
            times_s = np.arange(self._references_sent, due) / REFERENCE_RATE_HZ
            values = self._simulation.reference(times_s)
            self._reference.push_chunk(values[:, None], origin + times_s[-1])
            self._references_sent = due
        due = math.ceil(now_s * self._simulation.scene.rate_hz)
        if due > self._simulation.frames_read:
            frames = self._simulation.read(due - self._simulation.frames_read)
            samples = np.column_stack([frames.signal, *[frames.light] * self._photodiode])
            self._signal.push_chunk(samples, origin + frames.times_s[-1])
