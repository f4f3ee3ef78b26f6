"""One regular stream of an XDF file as a recording, and the file's markers."""

import copy
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from acquisition.formats.recording import (
    PIECE_BYTES,
    ReadOptions,
    Recording,
    distinct,
    within_limits,
)
from acquisition.formats.xdf import log
from acquisition.formats.xdf.chunks import MAGIC
from acquisition.formats.xdf.contents import Contents, Stream
from acquisition.model.address import Address, pick_channel
from acquisition.model.errors import NoSamplesError, UserError
from acquisition.model.limits import MAX_CHANNELS, check_signal
from acquisition.model.signals import NOTE, Block, Channel, Floats, LogRecord, Marker, SignalInfo
from acquisition.model.units import is_voltage_type
from acquisition.triggers.markers import MarkerNames, is_marker_type, is_trigger_signal
from stream_filters.model.events import Annotation

_CHUNKS_AT_ONCE = 4096


class Xdf(Recording):
    """By default the raw stream of ergline's own recording, or the file's only signal."""

    takes = frozenset({"rate_hz", "stream"})

    @staticmethod
    def recognises(start: bytes, options: ReadOptions) -> bool:
        return start.startswith(MAGIC)

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self._contents = Contents(path, self.warn)
        self._markers = _Markers(self._contents)
        self._records: list[LogRecord] | None = None
        chosen = self._named(options.stream) if options.stream else self._default()
        self._select(chosen, options.rate_hz)

    @property
    def markers(self) -> Mapping[str, Sequence[Marker]]:
        return self._markers

    def about(self) -> Mapping[str, Any]:
        notes = [
            f"{record.at_s - self._start_s():.0f} s: {record.text}"
            for record in self.records()
            if isinstance(record, Annotation)
        ]
        return self._stream.header.about | ({"operator": notes} if notes else {})

    def records(self) -> Sequence[LogRecord]:
        if self._records is None:
            self._records = list(self._logged() if self._with_role("log") else self._noted())
        return self._records

    def _logged(self) -> Iterator[LogRecord]:
        for stream in self._with_role("log"):
            for (text, *_), stamp in self._contents.texts(stream, log.MAX_RECORD_BYTES):
                try:
                    if record := log.decode(Marker(stamp, text)):
                        yield record
                except msgspec.DecodeError:
                    self.warn("file-damaged", "some of its log cannot be read, and is left out.")

    def _noted(self) -> Iterator[LogRecord]:
        """Without a log, the notes are among the events, or in a cleaned copy in the header."""
        about = self._stream.header.about
        for line in about.get("operator", ()):
            if match := re.fullmatch(r"(-?\d+) s: (.*)", str(line), re.DOTALL):
                yield from log.from_note(Marker(self._start_s() + int(match[1]), match[2]))
        for events in self._with_role("events") if "protocol" in about else ():
            for (text, *_), stamp in self._contents.texts(events):
                if text.startswith(NOTE):
                    yield from log.from_note(Marker(stamp, text.removeprefix(NOTE)))

    def _start_s(self) -> float:
        first = next(self._contents.numbers(self._stream), None)
        return float(first[1][0]) if first else 0.0

    def markers_on(self, name: str, channel: str) -> Sequence[Marker]:
        return self._markers.read(name, channel)

    def name_of(self, name: str, type_: str | None) -> str:
        found = [each for each in self._contents.streams if each.header.name == name]
        if type_ is not None:
            found = [each for each in found if each.header.type.casefold() == type_.casefold()]
        elif len(found) > 1:
            found = [each for each in found if is_marker_type(each.header.type)]
        return found[0].name if len(found) == 1 else name

    def sibling(self, name: str) -> "Xdf":
        sibling = copy.copy(self)
        sibling.options = replace(self.options, stream=name, rate_hz=None)
        sibling._select(self._named(name), None)
        return sibling

    def blocks(self) -> Iterator[Block]:
        values: list[NDArray[Any]] = []
        stamps: list[Floats] = []
        size = 0
        for some_values, some_stamps, share in self._contents.numbers(self._stream):
            values.append(some_values)
            stamps.append(some_stamps)
            size += some_values.nbytes
            if size >= PIECE_BYTES // 2 or len(values) >= _CHUNKS_AT_ONCE:
                self.progress = share
                yield self._joined(values, stamps)
                values, stamps, size = [], [], 0
        self.progress = 1.0
        if values:
            yield self._joined(values, stamps)

    def _joined(self, values: list[NDArray[Any]], stamps: list[Floats]) -> Block:
        samples = np.concatenate(values, dtype=self.info.dtype, casting="unsafe")
        return Block(samples, np.concatenate(stamps))

    def _select(self, stream: Stream, rate_hz: float | None) -> None:
        header, where = stream.header, f"The stream {stream.name!r} of {self.path}"
        if header.dtype is None:
            raise UserError(f"{where} holds text, and is no signal.")
        if not stream.samples:
            raise NoSamplesError(f"{where} holds no samples.")
        rate_hz = rate_hz or header.rate_hz
        if not rate_hz:
            raise UserError(f"{where} has no regular rate. If it has one, give --rate HZ.")
        check_signal(where, header.channel_count, rate_hz)
        info = header.exact
        if info is None:
            channels = header.channels
            if len(channels) != header.channel_count:
                if channels:
                    self.warn(
                        "file-damaged",
                        f"{stream.name!r} describes {len(channels)} of {header.channel_count} "
                        "channels, so its labels and units are not used.",
                    )
                channels = [Channel("")] * header.channel_count
            named = distinct(channels, self.warn)
            info = SignalInfo(header.name, rate_hz, named, header.dtype, type=header.type or "ERG")
        self._stream, self.progress = stream, 0.0
        self.info = replace(info, rate_hz=rate_hz)
        self.settings = self.reference_name = self.markers_name = None
        if header.role == "raw":
            self.settings = header.settings
            references = [each.name for each in self._with_role("reference") if each.samples]
            if len(references) > 1:
                self.warn(
                    "data-left-out",
                    f"the reference changed during the run; {references[0]!r} is used.",
                )
            self.reference_name = next(iter(references), None)
            self.markers_name = next((each.name for each in self._with_role("markers")), None)

    def _with_role(self, role: str) -> list[Stream]:
        return [stream for stream in self._contents.streams if stream.header.role == role]

    def _default(self) -> Stream:
        if len(raw := self._with_role("raw")) == 1:
            return raw[0]
        streams = self._contents.streams
        numeric = [stream for stream in streams if stream.header.dtype and stream.samples]
        regular = [stream for stream in numeric if stream.header.rate_hz]
        signals = [each for each in regular if not is_marker_type(each.header.type)] or regular
        voltages = [each for each in signals if is_voltage_type(each.header.type)]
        if len(voltages) == 1 and len({each.header.name for each in signals}) == 1:
            signals = voltages
        if len(signals) == 1:
            return signals[0]
        if signals:
            raise UserError(
                f"{self.path} holds several signals: {_listed(signals)}. "
                "Choose one with --stream NAME."
            )
        if len(numeric) == 1 and self.options.rate_hz:
            return numeric[0]
        raise UserError(
            f"{self.path} holds no signal: no stream has numeric samples at a regular rate. "
            + (f"It has {_listed(streams)}." if streams else "It has no streams.")
            + (" To read an irregular one, give --stream NAME --rate HZ." if numeric else "")
        )

    def _named(self, name: str) -> Stream:
        """By its name, else in any letter case, by its source's name, by its id or by its type."""
        streams = self._contents.streams
        for found in (
            [each for each in streams if each.name == name],
            [each for each in streams if each.header.name.casefold() == name.casefold()],
            [each for each in streams if each.header.exact and each.header.exact.name == name][:1],
            [each for each in streams if str(each.id) == name.removeprefix("#")],
            [each for each in streams if each.header.type.casefold() == name.casefold()],
        ):
            if len(found) == 1:
                return found[0]
            if found:
                raise UserError(f"{name!r} fits {_listed(found)} in {self.path}. Name one of them.")
        raise UserError(f"{self.path} has no stream named {name!r}. It has {_listed(streams)}.")


def _listed(streams: Sequence[Stream]) -> str:
    return ", ".join(map(str, streams[:20])) + (" and more" if len(streams) > 20 else "") or "none"


class _Markers(Mapping[str, Sequence[Marker]]):
    """Reads a stream when it is first asked for, so that one not in use cannot get in the way."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._streams = {each.name: each for each in contents.streams if _holds_markers(each)}
        self._read: dict[str, list[Marker]] = {}

    def __len__(self) -> int:
        return len(self._streams)

    def __iter__(self) -> Iterator[str]:
        return iter(self._streams)

    def __getitem__(self, name: str) -> Sequence[Marker]:
        if name not in self._read:
            self._read[name] = self.read(name)
        return self._read[name]

    def read(self, name: str, channel: str | None = None) -> list[Marker]:
        where = f"The stream {name!r} of {self._contents.path}"
        return within_limits(self._each(self._streams[name], channel), where)

    def _each(self, stream: Stream, channel: str | None) -> Iterator[Marker]:
        header, labels = stream.header, [each.label for each in stream.header.channels]
        if len(labels) != header.channel_count:
            labels = [f"ch{n + 1}" for n in range(min(header.channel_count, MAX_CHANNELS))]
        column = pick_channel(Address(stream.name, channel=channel), labels) if channel else None
        names = MarkerNames(labels, header.rate_hz, column, slice(None))
        samples: Iterable[tuple[Any, float]] = ()
        if stream.samples and header.dtype is None:
            samples = self._contents.texts(stream)
        elif stream.samples:
            parts = self._contents.numbers(stream)
            samples = (one for v, s, _ in parts for one in zip(v.tolist(), s.tolist(), strict=True))
        for values, stamp in samples:
            if (name := names.name(values, stamp)) is not None:
                yield Marker(stamp, name)


def _holds_markers(stream: Stream) -> bool:
    header = stream.header
    if header.dtype is None:
        return header.role != "log"
    is_marked = is_marker_type(header.type) and header.channel_count <= MAX_CHANNELS
    is_line = is_trigger_signal(Address(stream.name), header.rate_hz, header.type)
    return not is_line and (header.channel_count == 1 or is_marked)
