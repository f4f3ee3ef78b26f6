"""EDF, EDF+, BDF and BDF+, a few records at a time: edfio would load a BDF file whole."""

import copy
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquisition.formats.edf.header import Signal, decode, read_header
from acquisition.formats.recording import (
    PIECE_BYTES,
    ReadOptions,
    Recording,
    distinct,
    reading,
    signed_24,
    within_limits,
)
from acquisition.model.errors import UserError
from acquisition.model.limits import check_signal
from acquisition.model.signals import GAP_LABEL, Block, Channel, Floats, Marker, SignalInfo
from acquisition.model.units import describe_channel
from acquisition.triggers.lines import codes_of_status

EQUIPMENT = "ergline"  # in the header of a file that ergline wrote
PADDING = "padding"  # its annotation on what only fills the last record

# A list of annotations: their onset, perhaps their duration, and their texts.
_LIST = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d*\.?\d*))?\x14([^\0]*)")


class _Annotation(NamedTuple):
    onset_s: float
    duration_s: float
    text: str


class Edf(Recording):
    """The channels that share a rate are one signal, named after that rate, as in `256Hz`."""

    takes = frozenset({"stream"})

    @staticmethod
    def recognises(start: bytes, options: ReadOptions) -> bool:
        is_edf = re.match(rb"0[ \0]{7}[^\n]{160}[ \d]\d\D", start) and b"\n" not in start[:256]
        return bool(is_edf) or start.startswith(b"\xffBIOSEMI")

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self._header = header = read_header(path, self.warn)
        self._notes = [signal for signal in header.signals if signal.is_annotations]
        self._groups: dict[str, list[Signal]] = defaultdict(list)
        for signal in header.signals:
            if signal.samples and not signal.is_annotations and header.record_s > 0:
                self._groups[f"{signal.samples / header.record_s:.10g}Hz"].append(signal)
        if not self._groups:
            raise UserError(f"{path} holds no signal: it has annotations at most.")
        if not header.records:
            raise UserError(f"{path} holds no samples: it ends before its first record does.")
        if options.stream:
            self._select(self._named(options.stream))
            return
        chosen = max(self._groups.values(), key=_worth)
        self._select(chosen)
        for name, signals in self._groups.items():
            if signals is not chosen:
                labels = ", ".join(signal.label for signal in signals)
                self.warn(
                    "data-left-out",
                    f"left out for their other rate (see --stream {name}): {labels}.",
                )

    def sibling(self, name: str) -> "Edf":
        """The channels at a rate, or one channel by its label."""
        sibling = copy.copy(self)
        signals = self._named(name)
        sibling._select([signal for signal in signals if signal.label == name] or signals)
        return sibling

    @property
    def markers(self) -> Mapping[str, Sequence[Marker]]:
        return {"annotations": self._markers} if self._notes else {}

    def blocks(self) -> Iterator[Block]:
        header, rate_hz = self._header, self.info.rate_hz
        samples = self._signals[0].samples
        holes = [note for note in self._annotations() if self._is_own(note)] if self._own else []
        gains = np.array([signal.gain for signal in self._signals])
        offsets = np.array([signal.offset for signal in self._signals])
        with reading(self.path) as file:
            start_s = self._onset(file, 0, 0.0)
            next_s = start_s
            for records, part, counts in self._counts(file):
                values = counts * gains + offsets
                for place, signal in enumerate(self._signals):
                    if self._is_status_word(signal):
                        values[:, place] = codes_of_status(counts[:, place])
                onsets = start_s + np.array(records) * header.record_s
                if not header.is_continuous:
                    for index, record in enumerate(records):
                        onsets[index] = self._onset(file, record, next_s)
                        next_s = onsets[index] + header.record_s * (part.stop == samples)
                stamps = (onsets[:, None] + np.array(part) / rate_hz).ravel()
                self.progress = records.stop / header.records
                if len((block := _without(holes, Block(values, stamps), rate_hz)).stamps):
                    yield block

    def _named(self, name: str) -> list[Signal]:
        word = name.casefold()
        for group, signals in self._groups.items():
            labels = [signal.label.casefold() for signal in signals]
            if word in labels or word.replace(" ", "").removesuffix("hz") == group[:-2]:
                return signals
        raise UserError(
            f"{self.path} has no signal named {name!r}. "
            f"Name a channel, or one of its rates: {', '.join(self._groups)}."
        )

    def _select(self, signals: list[Signal]) -> None:
        self._signals, self.progress = signals, 0.0
        rate_hz = float(f"{signals[0].samples / self._header.record_s:.12g}")
        check_signal(str(self.path), len(signals), rate_hz)
        channels = distinct(map(_channel, signals), self.warn)
        self.info = SignalInfo(self.path.stem, rate_hz, channels, steady=True)
        status = next((at for at, each in enumerate(signals) if _is_status(each)), None)
        # Some recorders add an idle status channel to a file whose events are annotations.
        if status is not None and not (self._markers and self._is_idle(status)):
            self.info = replace(self.info, trigger=channels[status].label)

    def _is_status_word(self, signal: Signal) -> bool:
        is_counts = signal.gain == 1 or signal.unit.casefold() == "boolean"
        return _is_status(signal) and is_counts and self._header.sample_bytes == 3

    def _is_idle(self, place: int) -> bool:
        levels: set[float] = set()
        for block in self.blocks():
            levels.update(np.unique(np.nan_to_num(block.samples[:, place]))[:2])
            if len(levels) > 1:
                return False
        return True

    def _counts(self, file: BinaryIO) -> Iterator[tuple[range, range, NDArray[np.int32]]]:
        """Some records, or a part of a huge one, and their counts as (frames, channels)."""
        header, size = self._header, self._header.sample_bytes
        samples = self._signals[0].samples
        many = PIECE_BYTES // header.record_bytes
        step = samples if many else max(PIECE_BYTES // (size * len(self._signals)), 1)
        for first in range(0, header.records, many or 1):
            records = range(first, min(first + (many or 1), header.records))
            if many:
                whole = self._read(file, first, 0, len(records) * header.record_bytes)
                whole = whole.reshape(len(records), -1)
            for start in range(0, samples, step):
                part = range(start, min(start + step, samples))
                columns = [
                    whole[:, signal.start : signal.start + samples * size]
                    if many
                    else self._read(file, first, signal.start + start * size, len(part) * size)
                    for signal in self._signals
                ]
                octets = np.stack(columns).reshape(len(columns), -1, size)
                counts = signed_24(octets) if size == 3 else octets.view("<i2")[..., 0]
                yield records, part, np.ascontiguousarray(counts.T, np.int32)

    def _read(self, file: BinaryIO, record: int, start: int, size: int) -> NDArray[np.uint8]:
        file.seek(self._header.data_start + record * self._header.record_bytes + start)
        if len(data := file.read(size)) < size:
            raise UserError(f"{self.path} became shorter while it was being read.")
        return np.frombuffer(data, np.uint8)

    def _notes_in(self, file: BinaryIO, record: int, signal: Signal) -> bytes:
        size = signal.samples * self._header.sample_bytes
        return self._read(file, record, signal.start, size).tobytes()

    def _onset(self, file: BinaryIO, record: int, otherwise_s: float) -> float:
        """A record's first annotation is its own time."""
        if not self._notes:
            return otherwise_s
        if match := _LIST.match(self._notes_in(file, record, self._notes[0])):
            return float(match[1])
        self.warn(
            "timing-assumed",
            f"record {record} does not say its time, and is taken to follow the one before.",
        )
        return otherwise_s

    def _annotations(self) -> Iterator[_Annotation]:
        with reading(self.path) as file:
            for record in range(self._header.records if self._notes else 0):
                for signal in self._notes:
                    for onset, length, texts in _LIST.findall(self._notes_in(file, record, signal)):
                        for text in filter(None, texts.split(b"\x14")):
                            duration_s = float(length) if length.strip(b".") else 0.0
                            yield _Annotation(float(onset), duration_s, decode(text))

    @cached_property
    def _markers(self) -> list[Marker]:
        notes = (note for note in self._annotations() if not self._is_own(note))
        return within_limits((Marker(note.onset_s, note.text) for note in notes), str(self.path))

    @property
    def _own(self) -> bool:
        return EQUIPMENT in self._header.recording.split()

    def _is_own(self, note: _Annotation) -> bool:
        """Whether ergline marked a gap or its padding here, rather than a trigger."""
        is_padding = note.text == PADDING and note.duration_s > 0
        return self._own and (is_padding or bool(GAP_LABEL.fullmatch(note.text)))


def _is_status(signal: Signal) -> bool:
    return signal.label.casefold() in ("status", "trigger", "sti 014")


def _channel(signal: Signal) -> Channel:
    if _is_status(signal):
        return Channel(signal.label, kind="trigger")
    return replace(describe_channel(signal.label, signal.unit), rail=signal.rail)


def _worth(signals: list[Signal]) -> tuple[int, int]:
    """The signal of a file with several rates is the one with the most samples of voltage."""
    voltages = sum(_channel(signal).kind == "signal" for signal in signals)
    return voltages * signals[0].samples, signals[0].samples


def _without(holes: Sequence[_Annotation], block: Block, rate_hz: float) -> Block:
    """Take out the values that ergline only wrote because a record can have no holes."""
    values: Floats = block.samples
    end = len(values)
    for hole in holes:
        edges = np.array([hole.onset_s, hole.onset_s + hole.duration_s]) - 0.5 / rate_hz
        first, last = np.searchsorted(block.stamps, edges)
        values[first:last] = np.nan
        end = min(end, int(first)) if hole.text == PADDING else end
    return Block(values[:end], block.stamps[:end])
