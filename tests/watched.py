"""Real LSL streams for the window to watch, with samples that the test chooses."""

import contextlib
from dataclasses import replace

import msgspec
import numpy as np

from acquisition.bench.simulation import EYES, Scene, Simulation
from acquisition.lsl import pylsl
from acquisition.lsl.outlets import Outlets
from acquisition.model.signals import Block, Channel, Layout, SignalInfo, Trigger
from acquisition.run.status import ChannelFigures, Figures
from tests.commands import unique

RATE = 1000.0


class Run(contextlib.AbstractContextManager):
    """The four outlets of `ergline run`, with a perfect filter: it sends the simulation's truth."""

    def __init__(self, labels=EYES, added=(), name=None, scene=None, **settings):
        self.name = name or unique("watched")
        raw = SignalInfo("sim", RATE, tuple(Channel(label, "microvolts") for label in labels))
        channels = raw.channels + tuple(Channel(label, "microvolts") for label in added)
        cleaned = SignalInfo(self.name, RATE, channels, "float32")
        layout = Layout(self.name, raw, cleaned, settings={"filters": ["rls"], **settings})
        self.outlets = Outlets(layout)
        self.simulation = Simulation(scene or Scene(RATE, blink_uv=0, drift_uv=0))
        self.frame = self._flashes = 0
        self.figures = Figures(
            rate_hz=RATE,
            filter_rate_hz=RATE,
            mains_hz=50.02,
            mask_s=0.2,
            channels=tuple(ChannelFigures(label, 300.0, 0.4) for label in labels),
        )
        self.origin = pylsl.local_clock()
        self._columns, self._added = np.arange(len(labels)) % 2, added

    def __exit__(self, *_):
        self.outlets.close()

    def stamp(self, frame):
        return self.origin + frame / RATE

    def tell(self, **changes):
        self.figures = msgspec.structs.replace(self.figures, **changes)
        self.outlets.status(msgspec.json.encode(self.figures))

    def mark(self, frame, label):
        self.outlets.trigger(Trigger(frame, self.stamp(frame), label))

    def send(self, frames, extra_uv=0.0):
        first, made = self.frame, self.simulation.read(frames)
        self.frame += frames
        cleaned = made.truth[:, self._columns] + extra_uv
        if self._added:
            difference = cleaned[:, :1] - cleaned[:, 1:2]
            cleaned = np.hstack([cleaned, difference, -difference])
        block = Block(cleaned, self.stamp(first + np.arange(frames)))
        self.outlets.cleaned(first, block, made.signal[:, self._columns] + extra_uv)

    def flash(self, eye, label=None, extra_uv=0.0):
        """Send one second, with a flash 200 ms into it. Returns the flash's frame.

        Its noise depends only on how many flashes came before. A test sends more samples for as
        long as it waits, and that must not decide whether a later sweep looks like a blink.
        """
        frame, self._flashes = self.frame + 200, self._flashes + 1
        self.simulation = Simulation(replace(self.simulation.scene, seed=self._flashes))
        self.simulation.flash(200 / RATE, eye)
        self.mark(frame, label or eye)
        self.send(900, extra_uv)
        self.send(100)
        return frame

    def greets(self, snapshot):
        """Send a little on every stream, and say whether the watcher has heard all four."""
        self.tell()
        self.mark(self.frame, "cue")
        self.send(50)
        traces = snapshot.traces
        return bool(
            snapshot.responses is not None
            and traces.raw is not None
            and traces.events
            and traces.end_frame > 200
        )


# liblsl can crash when an outlet is destroyed just as its reader leaves (sccn/liblsl#218).
_kept = []


def foreign_outlet(name, channels=2, rate_hz=RATE, form="float32", unit=None):
    """Another program's stream."""
    info = pylsl.StreamInfo(name, "EEG", channels, rate_hz, form, unique("id"))
    if unit:
        info.set_channel_units(unit)
    _kept.append(pylsl.StreamOutlet(info))
    return _kept[-1]
