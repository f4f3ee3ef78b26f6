"""BDF+: the cleaned channels in 24 bits, with the triggers and gaps as annotations.

A header must state each channel's range, which is known only at the end. So the samples wait
in a temporary file. edfio then makes the header and scales the values, a few records at a time.
"""

import io
import math
import tempfile
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np

from acquisition.formats.edf.reader import EQUIPMENT, PADDING
from acquisition.formats.output import FileWriter, is_filled
from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.model.signals import Block, Channel, Floats, Gap, Layout, Trigger
from acquisition.model.text import printable
from acquisition.model.units import microvolts_per

_COUNTS = (-(2**23), 2**23 - 1)
_FIELD = (-9_999_999, 99_999_999)  # what the header's eight characters hold
_LABEL_CHARS = 16
_VALUES_AT_ONCE = 1 << 19
_COARSE_UV = 0.01
_RECORDS_FIELD = slice(236, 244)


class _Note(NamedTuple):
    frame: int
    frames: int
    text: str


class _Scale(NamedTuple):
    """The values are multiplied by `factor`, to be in `unit` and lie from `low` to `high`."""

    unit: str
    factor: float
    low: float
    high: float


class BdfWriter(FileWriter):
    def __init__(self, path: Path, layout: Layout) -> None:
        super().__init__(path)
        self._info = layout.cleaned
        self._filters = " ".join(layout.settings.get("filters", ()))
        count = len(self._info.channels)
        with self.writing():
            self._spool = tempfile.TemporaryFile(dir=path.parent)  # noqa: SIM115
        self._notes: list[_Note] = []
        self._skips: list[tuple[int, int]] = []  # from this frame on, so many are not in the file
        self._next_frame = self._frames = self._held = 0
        self._last = np.full(count, np.nan)
        self._first = np.full(count, np.nan)
        self._low, self._high = np.full(count, np.nan), np.full(count, np.nan)
        self._whole = np.ones(count, bool)

    def cleaned(self, first_frame: int, block: Block, uncleaned: Floats) -> None:
        lost = first_frame - self._next_frame
        if lost > 0 and is_filled(lost, self._info.rate_hz):
            self._keep(np.broadcast_to(np.nan, (lost, len(self._last))))
        elif lost > 0:
            self._say(f"a gap of {lost} samples is too long to fill, so later times are earlier.")
            self._skips.append((first_frame, first_frame - self._frames))
            self._notes.append(_Note(self._frames, 0, Gap(0, 0.0, lost).label))
        self._keep(block.samples)
        self._next_frame = first_frame + len(block.samples)

    def trigger(self, trigger: Trigger) -> None:
        skipped = next((n for frame, n in reversed(self._skips) if frame <= trigger.frame), 0)
        self._notes.append(_Note(trigger.frame - skipped, 0, trigger.label))

    def gap(self, gap: Gap) -> None:
        if gap.lost is None:
            self._notes.append(_Note(self._frames, 0, gap.label))

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._spool.raw.close()  # nothing in its buffer is needed any more

    def _keep(self, samples: Floats) -> None:
        """Spool frames, with the last good value standing in for each that is missing."""
        step = _VALUES_AT_ONCE // len(self._last)
        for start in range(0, len(samples), step):
            values = np.array(samples[start : start + step], np.float64, order="C")
            if (bad := ~np.isfinite(values)).any():
                self._held += int(bad.sum())
                self._note_gaps(np.asarray(bad.all(axis=1)))
                good = np.where(bad, -1, np.arange(len(values))[:, None])
                good = np.maximum.accumulate(good)
                values = np.take_along_axis(np.vstack([values, self._last]), good, axis=0)
            firsts = values[np.isfinite(values).argmax(axis=0), np.arange(len(self._last))]
            self._first = np.where(np.isnan(self._first), firsts, self._first)
            self._low = np.fmin(self._low, np.fmin.reduce(values))
            self._high = np.fmax(self._high, np.fmax.reduce(values))
            self._whole &= ~(np.abs(values - np.rint(values)) > 0).any(axis=0)
            self._last = values[-1]
            self._frames += len(values)
            with self.writing():
                self._spool.write(values.tobytes())

    def _note_gaps(self, lost: np.typing.NDArray[np.bool_]) -> None:
        edges = self._frames + np.flatnonzero(np.diff(lost, prepend=False, append=False))
        for start, end in edges.reshape(-1, 2).tolist():
            last = self._notes[-1] if self._notes else _Note(0, 0, "")
            if last.frames and last.frame + last.frames == start:
                start = self._notes.pop().frame
            self._notes.append(_Note(start, end - start, Gap(0, 0.0, end - start).label))

    def finish(self) -> None:
        if not self._frames:
            raise UserError(f"There are no samples to write to {self.path}.")
        if self._held:
            self._say(f"BDF has no NaN, so {self._held} lost values repeat the one before.")
        longest = max((len(note.text) for note in self._notes), default=0)
        size, record_s = record_layout(self._frames, self._info.rate_hz, len(self._last), longest)
        rate_hz, records = size / record_s, -(-self._frames // size)
        if abs(rate_hz / self._info.rate_hz - 1) > 1e-9:
            self._say(f"the nearest rate that BDF can state is {rate_hz:.10g} Hz.")
        if padding := records * size - self._frames:
            self._say(f"the last sample is repeated {padding} times, to fill the last record.")
            self._notes.append(_Note(self._frames, padding, PADDING))
        lists = self._annotation_lists(size, rate_hz, records)
        width = max(map(len, lists.values()), default=0) + len(_time_list(records * record_s)) + 10
        scales = [self._scale(place) for place in range(len(self._last))]
        header, note_bytes = self._header(scales, size, record_s, records, width)
        self.write(header)
        self._spool.seek(0)
        many = max(_VALUES_AT_ONCE // (size * len(scales) + note_bytes), 1)
        for first in range(0, records, many):
            some = range(first, min(first + many, records))
            notes = b"".join(
                (_time_list(record * record_s) + lists.get(record, b"")).ljust(note_bytes, b"\0")
                for record in some
            )
            rows = [*self._packed(scales, len(some), size), np.frombuffer(notes, np.uint8)]
            self.write(np.hstack([row.reshape(len(some), -1) for row in rows]).tobytes())

    def _packed(
        self, scales: Sequence[_Scale], records: int, size: int
    ) -> list[np.typing.NDArray[np.uint8]]:
        """Each channel's next `records`, as three bytes a value."""
        data = self._spool.read(records * size * len(scales) * 8)
        values = np.frombuffer(data).reshape(-1, len(scales))
        values = np.pad(values, ((0, records * size - len(values)), (0, 0)), "edge")
        values = np.where(np.isnan(values), np.nan_to_num(self._first), values)
        packed = []
        for column, (_, factor, low, high) in zip(values.T, scales, strict=True):
            signal = edfio.BdfSignal(
                np.clip(column * factor, low, high), 1, physical_range=(low, high)
            )
            packed.append(signal.digital.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3])
        return packed

    def _scale(self, place: int) -> _Scale:
        """The data's own range, so that an offset costs no resolution."""
        channel = self._info.channels[place]
        low, high = map(float, np.nan_to_num([self._low[place], self._high[place]]))
        is_uv = microvolts_per(channel.unit) == 1
        unit = "uV" if is_uv else _ascii(channel.unit)[:8]
        if self._whole[place] and channel.kind != "signal" and max(-low, high) <= _COUNTS[1]:
            return _Scale(unit, 1.0, *_COUNTS)  # codes stay exact
        factor = 1.0
        if is_uv and not _FIELD[0] < low <= high < _FIELD[1] - 2:
            unit, factor = "mV", 1e-3
            self._say(f"{channel.label!r} is too large for µV, and is written in mV.")
        if not _FIELD[0] < low * factor <= high * factor < _FIELD[1] - 2:
            self._say(f"{channel.label!r} is too large for BDF, and is clipped.")
        low = min(max(math.floor(low * factor), _FIELD[0]), _FIELD[1] - 1)
        high = max(min(math.ceil(high * factor), _FIELD[1]), low + 1)
        if abs(low + high) < 0.01 * (high - low):  # a symmetric range would pass for rails
            high += math.ceil(0.03 * (high - low))
        step_uv = (high - low) / factor / 2**24
        if channel.kind == "signal" and step_uv > _COARSE_UV:
            self._say(f"24 bits hold the range of {channel.label!r} in steps of {step_uv:.2g} µV.")
        return _Scale(unit, factor, low, high)

    def _annotation_lists(self, size: int, rate_hz: float, records: int) -> dict[int, bytes]:
        lists: dict[int, bytes] = defaultdict(bytes)
        for frame, frames, text in sorted(self._notes):
            duration = f"\x15{_seconds(frames / rate_hz)}" if frames else ""
            entry = (
                f"+{_seconds(max(frame, 0) / rate_hz)}{duration}\x14{printable(text) or ' '}\x14\0"
            )
            lists[min(max(frame // size, 0), records - 1)] += entry.encode()
        if any(printable(note.text) != note.text for note in self._notes):
            self._say("control characters in markers are spelled out.")
        return lists

    def _header(
        self, scales: Sequence[_Scale], size: int, record_s: float, records: int, width: int
    ) -> tuple[bytes, int]:
        """The header of a model file of one record, and the bytes that it has for annotations."""
        labels = short_labels(self._info.channels)
        for channel, label in zip(self._info.channels, labels, strict=True):
            if label != channel.label:
                self._say(f"the label {channel.label!r} does not fit BDF, and becomes {label!r}.")
        signals = [
            edfio.BdfSignal(
                np.full(size, float(scale.low)),
                size / record_s,
                label=label,
                physical_dimension=scale.unit,
                physical_range=(scale.low, scale.high),
                prefiltering=_ascii(self._filters)[:80] if channel.kind == "signal" else "",
            )
            for channel, label, scale in zip(self._info.channels, labels, scales, strict=True)
        ]
        model = io.BytesIO()
        edfio.Bdf(
            signals,
            recording=edfio.Recording(equipment_code=EQUIPMENT),
            data_record_duration=record_s,
            annotations=[edfio.EdfAnnotation(0, None, "x" * width)],
        ).write(model)
        header = bytearray(model.getvalue()[: 256 * (len(signals) + 2)])
        header[_RECORDS_FIELD] = f"{records:<8}".encode()
        return bytes(header), model.tell() - len(header) - 3 * size * len(signals)

    def _say(self, text: str) -> None:
        emit("output-altered", text, file=self.path.name)


def record_layout(frames: int, rate_hz: float, channels: int, longest: int) -> tuple[int, float]:
    """The frames in a record, and its length in seconds, which must fit eight characters.

    Best is a record that states the rate exactly and leaves nothing to pad, unless it is so
    short that the room for annotations, which every record has, would swell the file.
    """

    def merit(size: int) -> tuple[float, bool, float]:
        record_s = float(f"{size / rate_hz:.6f}"[:8])
        error = abs(size / record_s / rate_hz - 1) if record_s >= 1e-4 else 1.0
        records = frames // size
        is_lean = records * (longest + 40) < max(6 * frames * channels, 1 << 22) and records < 1e7
        return (
            max(error, 1e-12),
            not (frames % size == 0 and is_lean),
            abs(math.log(record_s + 1e-9)),
        )

    size = min(range(1, math.ceil(rate_hz) + 1), key=merit)
    return size, float(f"{size / rate_hz:.6f}"[:8])


def short_labels(channels: Sequence[Channel]) -> list[str]:
    """Distinct labels of up to 16 ASCII characters."""
    labels: list[str] = []
    for place, channel in enumerate(channels, 1):
        label = _ascii(channel.label)[:_LABEL_CHARS].strip()
        if not label or label in labels or label.endswith("DF Annotations"):
            label = f"{label[: _LABEL_CHARS - 6]}~{place}"
        labels.append(label)
    return labels


def _ascii(text: str) -> str:
    plain = unicodedata.normalize("NFKD", printable(text)).replace("μ", "u")
    return "".join(
        each if each.isascii() else "?" for each in plain if not unicodedata.combining(each)
    )


def _seconds(time_s: float) -> str:
    return f"{time_s:.9f}".rstrip("0").rstrip(".")


def _time_list(onset_s: float) -> bytes:
    return f"+{_seconds(onset_s)}\x14\x14\0".encode()
