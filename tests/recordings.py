"""Recordings as a live run writes them, made without waiting: the real pipeline and encoder."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from acquisition.formats.xdf.writer import Encoder, XdfSink
from acquisition.model.findings import FindingLog
from acquisition.model.signals import Block, Channel, Marker, PartId, SignalInfo
from acquisition.run.pipeline import Pipeline
from acquisition.settings.definitions import CleaningSettings
from tests.commands import unique
from tests.responses import erg

START_S = 1000.0
_WRITE_S = 0.1


@dataclass
class Source:
    """The amplifier from `first_s` to `last_s`, but for its `gaps`."""

    first_s: float
    last_s: float
    labels: tuple = ("OD", "OS")
    rate: float = 1000.0
    declared: float | None = None
    gaps: list = field(default_factory=list)


class _Batches(XdfSink):
    def __init__(self, layout):
        self._encoder, self._queue = Encoder(layout), []
        self.content = self._encoder.opening()
        self.begin(layout)

    def put(self, stream, item):
        self._queue.append((stream, item))

    def write(self):
        self.content += b"".join(self._encoder.encode(self._queue))
        self._queue = []

    def close(self):
        self.write()
        self.content += self._encoder.closing()


def parts_of(
    sources, flashes, late_s=0.0, about=None, records=(), seed=0, gain=1.0, light=False, **settings
):
    """Each part's bytes. `flashes` are (time, marker), and each marker comes `late_s` after it.

    The signal has 100 µV of hum, and an ERG for each flash whose b-wave is at 50 ms. With `light`
    a photodiode sees the flashes, which the markers name, and a mains reference comes as a stream.
    """
    rng, recording_id, contents = np.random.default_rng(seed), unique("id"), []
    late_s = np.broadcast_to(late_s, len(flashes))
    arrivals = sorted(
        (at_s + lag, at_s, marker) for (at_s, marker), lag in zip(flashes, late_s, strict=True)
    )
    for number, source in enumerate(sources, 1):
        channels = tuple(Channel(label, "microvolts") for label in source.labels)
        info = SignalInfo("amp", source.declared or source.rate, channels, "float32")
        times_s = np.arange(source.first_s, source.last_s, 1 / source.rate)
        for first_s, last_s in source.gaps:
            times_s = times_s[(times_s < first_s) | (times_s >= last_s)]
        uv = 100 * np.sin(2 * np.pi * 50.02 * times_s)[:, None]
        uv = uv + rng.normal(0, 1, (len(times_s), len(channels)))
        for at_s, marker in flashes:
            columns = {"OD": [0], "OS": [1]}.get(marker, slice(None))
            uv[:, columns] += gain * erg(1000 * (times_s - at_s))[:, None]
        if light:
            lit = sum((times_s >= at_s) & (times_s < at_s + 0.004) for at_s, _ in flashes)
            uv = np.column_stack([uv, 900.0 * lit])
            info = replace(info, channels=(*channels, Channel("light", "", "trigger")))
            settings |= {"triggers": "channel:light,names=lsl:m", "reference": "lsl:mains"}
        mains_s = np.arange(source.first_s, source.last_s, 1 / 400) if light else np.empty(0)
        with FindingLog(silent=True).collecting():
            pipeline = Pipeline(info, CleaningSettings(triggers="lsl:m").updated(settings))
            part = PartId(recording_id, number)
            sink = _Batches(replace(pipeline.layout, about=about or {}, part=part))
            pipeline.sinks = [sink]
            if light:
                pipeline.begin_reference(SignalInfo("mains", 400.0, (Channel("mains"),)))
            for record in records if number == 1 else ():
                sink.log(replace(record, at_s=START_S + record.at_s))
            edges_s = np.arange(source.first_s, source.last_s + _WRITE_S, _WRITE_S)
            for first_s, last_s in itertools.pairwise(edges_s):
                while arrivals and arrivals[0][0] < last_s:
                    _, at_s, marker = arrivals.pop(0)
                    pipeline.add_marker(Marker(START_S + at_s, marker))
                if len(some_s := mains_s[(mains_s >= first_s) & (mains_s < last_s)]):
                    mains = np.sin(2 * np.pi * 50.02 * some_s)[:, None]
                    pipeline.add_reference(Block(mains, START_S + some_s))
                if (rows := (times_s >= first_s) & (times_s < last_s)).any():
                    pipeline.feed(Block(uv[rows].astype(np.float32), START_S + times_s[rows]))
                sink.write()
            pipeline.finish()
        sink.close()
        contents.append(sink.content)
    return contents


def part_paths(path, count):
    return [path, *(path.with_stem(f"{path.stem}-{number}") for number in range(2, count + 1))]


def record(path, sources, flashes, **options):
    """Write a session as `path` and its later parts, and give the first."""
    contents = parts_of(sources, flashes, **options)
    for part, content in zip(part_paths(path, len(contents)), contents, strict=True):
        part.write_bytes(content)
    return path


def every(interval_s, count, first_s=2.0, markers=("flash",)):
    return [(first_s + n * interval_s, markers[n % len(markers)]) for n in range(count)]


def codes(made):
    """Those of a report's warnings, but for the one that every recording with markers has."""
    return {one.code for one in made.findings if one.is_warning} - {"triggers-unlocked"}


def sweeps(made):
    return {row["channel"]: row["sweeps"] for row in made.measures}
