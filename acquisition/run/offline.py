"""A file through the pipeline, with its markers and reference fed in as if they came live."""

import contextlib
import logging
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from acquisition.formats import ReadOptions, Recording, open_recording
from acquisition.model.address import Address, nearest, pick_channel
from acquisition.model.errors import UserError
from acquisition.model.signals import Block, Marker, SignalInfo, Sink
from acquisition.run.background import Background
from acquisition.run.edge_markers import EdgeMarkers
from acquisition.run.hum_check import HumCheck
from acquisition.run.pipeline import Pipeline, parse_filters
from acquisition.run.settings import CLEANING, Settings
from acquisition.run.two_sided import TwoSided
from acquisition.timing.clock import SampleClock
from acquisition.timing.epochs import UNIX_S
from stream_filters import Status
from stream_filters.markers import MarkerRules

log = logging.getLogger(__name__)

_PIECE_S = 8.0  # Well within what the clock and the reference remember.
_LEAD_S = 1.0  # How far side streams run ahead of the signal, besides any delay_ms.
_PROBE_S = 30.0


class FileJob:
    """A file, with the settings that it holds itself and, over those, the `options`."""

    def __init__(
        self, path: Path | str, options: Mapping[str, Any], two_sided: bool = False
    ) -> None:
        reading, options = ReadOptions.split(options)
        parse_filters(Settings().with_options(options))
        self.recording = recording = Background(lambda: open_recording(path, reading)).result()
        stored = {k: v for k, v in (recording.settings or {}).items() if k in CLEANING}
        own = Settings().updated(stored, str(path))
        settings = _with_file_markers(own.with_options(options), recording)
        self.settings = settings = replace(settings, name=Settings().name)
        self.filters = parse_filters(settings)
        self.eyes = settings.eyes
        self.rules = MarkerRules(settings.eye_codes, settings.flashes)

        info = _with_true_rate(recording)
        self._pipeline = Background(lambda: Pipeline(info, settings, two_sided)).result()
        self._pipeline.routing.announce()
        self.two_sided = self._pipeline.later is not None
        self.triggers_locked = self._pipeline.triggers_locked
        self.layout = replace(self._pipeline.layout, about=recording.about())
        self._markers = _markers(recording, settings, own.marker_address)
        self._reference: Iterator[Block] = iter(())
        if found := _reference(recording, settings.reference_address, own.reference_address):
            reference, self._reference = found
            self._pipeline.begin_reference(reference)
            self.layout = replace(self.layout, reference=reference)

    def triggers_read(self) -> str | None:
        return self._pipeline.triggers_read()

    def status(self) -> Status:
        parts = [graph.status() for graph in (self._pipeline.later, self._pipeline.graph) if graph]
        return replace(parts[0], warnings=tuple(text for one in parts for text in one.warnings))

    def run(self, sinks: Sequence[Sink], progress: Callable[[float], None] | None = None) -> None:
        """Stream the whole file to `sinks`, and close them."""
        pipeline, markers = self._pipeline, deque(sorted(self._markers, key=lambda m: m.stamp))
        address = pipeline.routing.triggers
        lead_s = _LEAD_S + (abs(address.delay_ms) / 1000 if address else 0)
        said: set[str] = set()
        with contextlib.ExitStack() as stack:
            for sink in sinks:
                stack.callback(sink.close)
            check = HumCheck(pipeline)
            pipeline.sinks = sinks = [*sinks, *[check] * pipeline.removes_hum]
            if later := pipeline.later and TwoSided(
                pipeline.later, pipeline.routing, sinks, self.layout.raw.skips_frames
            ):
                pipeline.sinks = [later]
            for block in pieces(self.recording, _PIECE_S):
                end_s = float(block.stamps[-1])
                if markers and (markers[0].stamp > UNIX_S) != (end_s > UNIX_S):
                    log.warning(
                        "Only the %s stamped in Unix time, and the file does not say how the two "
                        "clocks relate, so its %d markers cannot be placed. Record with `ergline "
                        "run`, which relates them.",
                        *("signal is" if end_s > UNIX_S else "markers are", len(markers)),
                    )
                    markers.clear()
                while markers and markers[0].stamp < end_s + lead_s:
                    pipeline.add_marker(markers.popleft())
                while pipeline.reference and not pipeline.reference.reach_s > end_s + _LEAD_S:
                    if (ahead := next(self._reference, None)) is None:
                        break
                    pipeline.add_reference(ahead)
                pipeline.feed(block)
                for warning in self.status().warnings:
                    if warning not in said:
                        said.add(warning)
                        log.warning("%s", warning)
                if progress is not None:
                    progress(self.recording.progress)
            pipeline.finish()
            if later:
                later.finish()
        check.warn(self.status().mains_hz)
        if outside := len(markers) + len(pipeline.markers.waiting):
            log.warning("%d markers lie after the signal's end, and are left out.", outside)
        for reason, count in pipeline.markers.refused.items():
            log.warning("%d markers were left out: %s.", count, reason)


def pieces(recording: Recording, seconds: float) -> Iterator[Block]:
    """The file's blocks, cut to `seconds` at most."""
    most = max(1, round(seconds * recording.info.rate_hz))
    for samples, stamps in recording.blocks():
        for start in range(0, len(stamps), most):
            yield Block(samples[start : start + most], stamps[start : start + most])


def _with_true_rate(recording: Recording) -> SignalInfo:
    """The file's description, with the rate of its stamps if the declared one is wrong."""
    info = recording.info
    if recording.options.rate_hz is not None:
        return info
    clock = SampleClock(info.rate_hz, info.steady)
    for block in pieces(recording, _PIECE_S):
        clock.take(block)
        if clock.frames > _PROBE_S * clock.rate_hz:
            break
    if clock.rate_hz != info.rate_hz:
        log.warning(
            "%s says %g Hz, but its stamps say %g Hz, which is used.",
            *(recording.path.name, info.rate_hz, clock.rate_hz),
        )
    return replace(info, rate_hz=clock.rate_hz)


def _with_file_markers(settings: Settings, recording: Recording) -> Settings:
    """Where nobody has named the triggers, take the file's one list of markers."""
    if settings.triggers or recording.info.trigger or recording.settings is not None:
        return settings
    names = [name for name, markers in recording.markers.items() if markers]
    names = [name for name in names if name not in recording.only_if_named]
    if len(names) > 1:
        log.warning(
            "%s has several lists of markers; none is used until --triggers lsl:NAME picks: %s.",
            *(recording.path.name, ", ".join(names)),
        )
    if len(names) != 1:
        return settings
    log.info("Triggers are the markers of %r (see --triggers).", names[0])
    return replace(settings, triggers=f"lsl:{names[0]}")


def _markers(recording: Recording, settings: Settings, own: Address | None) -> Sequence[Marker]:
    if (address := settings.marker_address) is None:
        return ()
    if own is not None and own.name == address.name:
        return recording.markers.get(recording.markers_name or "", ())
    address = replace(address, name=recording.name_of(address.name, address.type))
    if address.name in recording.markers and address.threshold is None and address.edge is None:
        if address.channel:
            return recording.markers_on(address.name, address.channel)
        return recording.markers[address.name]
    try:
        info, blocks = _one_channel(recording.sibling(address.name), address)
    except UserError as error:
        if not recording.markers:
            raise
        raise UserError(f"{error} Markers: {nearest(address.name, recording.markers)}") from error
    edges = EdgeMarkers(info, address, coded=bool(settings.eye_codes))
    markers = [marker for block in blocks for marker in edges.process(block)]
    log.info("%s: %s.", address.name, edges.line.understood())
    return markers


def _reference(
    recording: Recording, address: Address | None, own: Address | None
) -> tuple[SignalInfo, Iterator[Block]] | None:
    if address is None or address.kind != "lsl":
        return None
    if own is None or own.name != address.name:
        return _one_channel(
            recording.sibling(recording.name_of(address.name, address.type)), address
        )
    if recording.reference_name is None:
        log.warning("The reference %r never came during this recording.", address.name)
        return None
    return _one_channel(recording.sibling(recording.reference_name), Address(address.name))


def _one_channel(stream: Recording, address: Address) -> tuple[SignalInfo, Iterator[Block]]:
    column = pick_channel(address, stream.info.labels)
    blocks = pieces(stream, _PIECE_S)
    return stream.info.only(column), (block.only(column) for block in blocks)
