"""A whole file through the pipeline, with the settings, markers and reference that it holds."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from acquisition.formats import Recording, open_recording
from acquisition.model.address import Address, nearest, pick_channel
from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.model.signals import Block, Marker, SignalInfo, Sink
from acquisition.run.background import Background
from acquisition.run.edge_markers import EdgeMarkers
from acquisition.run.pipeline import parse_filters
from acquisition.run.playback import PIECE_S, Playback, RateProbe
from acquisition.settings.definitions import CleaningSettings, FileSettings

log = logging.getLogger(__name__)


class FileJob:
    """A file, with the settings that it holds itself and, over those, the ones that were given."""

    def __init__(self, path: Path | str, settings: FileSettings, two_sided: bool = False) -> None:
        parse_filters(settings)
        self.recording = recording = Background(lambda: open_recording(path, settings)).result()
        recorded = recording.settings or {}
        own = CleaningSettings().over_recorded(recorded, str(path))
        settings = _with_file_markers(settings.over_recorded(recorded, str(path)), recording)
        info = _with_true_rate(recording)
        self.playback = playback = Background(lambda: Playback(info, settings, two_sided)).result()
        playback.pipeline.routing.announce()
        self.layout = replace(playback.pipeline.layout, about=recording.about())
        playback.add_markers(_markers(recording, settings, own.marker_address))
        if found := _reference(recording, settings.reference_address, own.reference_address):
            reference, blocks = found
            playback.add_reference(reference, lambda: next(blocks, None))
            self.layout = replace(self.layout, reference=reference)

    def run(
        self, sinks: Sequence[Sink], progress: Callable[[float], None] | None = None
    ) -> list[Marker]:
        """Stream the whole file to `sinks`, and close them. Gives the markers after its end."""
        with contextlib.ExitStack() as stack:
            for sink in sinks:
                stack.callback(sink.close)
                for record in self.recording.records():
                    sink.log(record)
            self.playback.start(sinks)
            for block in pieces(self.recording, PIECE_S):
                self.playback.feed(block)
                if progress is not None:
                    progress(self.recording.progress)
            return self.playback.finish()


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
    probe = RateProbe(info)
    for block in pieces(recording, PIECE_S):
        probe.add(block)
        if probe.is_done:
            break
    if probe.rate_hz != info.rate_hz:
        emit(
            "wrong-rate",
            f"it says {info.rate_hz:g} Hz, but its stamps say {probe.rate_hz:g} Hz, which is used.",
            file=recording.path.name,
        )
    return replace(info, rate_hz=probe.rate_hz)


def _with_file_markers(settings: FileSettings, recording: Recording) -> FileSettings:
    """Where nobody has named the triggers, take the file's one list of markers."""
    if settings.triggers or recording.info.trigger or recording.settings is not None:
        return settings
    names = [name for name, markers in recording.markers.items() if markers]
    names = [name for name in names if name not in recording.only_if_named]
    if len(names) > 1:
        emit(
            "triggers-ambiguous",
            "it has several lists of markers; none is used until --triggers lsl:NAME picks: "
            f"{', '.join(names)}.",
            file=recording.path.name,
        )
    if len(names) != 1:
        return settings
    emit("triggers-assumed", f"Triggers are the markers of {names[0]!r} (see --triggers).")
    return replace(settings, triggers=f"lsl:{names[0]}")


def _markers(recording: Recording, settings: FileSettings, own: Address | None) -> Sequence[Marker]:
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
        emit("no-reference", f"The reference {address.name!r} never came during this recording.")
        return None
    return _one_channel(recording.sibling(recording.reference_name), Address(address.name))


def _one_channel(stream: Recording, address: Address) -> tuple[SignalInfo, Iterator[Block]]:
    column = pick_channel(address, stream.info.labels)
    blocks = pieces(stream, PIECE_S)
    return stream.info.only(column), (block.only(column) for block in blocks)
