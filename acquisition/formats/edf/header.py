"""The header of an EDF or BDF file, read as leniently as other programs write it."""

import math
from dataclasses import dataclass
from pathlib import Path

from acquisition.formats.recording import Warnings, reading
from acquisition.model.errors import UserError

_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "low": 8,
    "high": 8,
    "digital low": 8,
    "digital high": 8,
    "filters": 80,
    "samples": 8,
}


@dataclass(frozen=True)
class Signal:
    """It has `samples` in each record, from byte `start`. A value is count × `gain` + `offset`."""

    label: str
    unit: str
    samples: int
    start: int
    gain: float
    offset: float
    rail: float | None

    @property
    def is_annotations(self) -> bool:
        return self.label in ("EDF Annotations", "BDF Annotations")


@dataclass(frozen=True)
class Header:
    """`records` counts the whole ones that the file really holds."""

    signals: tuple[Signal, ...]
    sample_bytes: int
    data_start: int
    record_bytes: int
    record_s: float
    records: int
    is_continuous: bool
    recording: str


def read_header(path: Path, warn: Warnings) -> Header:
    def number(field: bytes, what: str) -> float:
        try:
            if math.isfinite(value := float(_text(field).replace(",", "."))):
                return value
        except ValueError:
            pass
        raise UserError(f"The header of {path} is damaged: its {what} is {_text(field)!r}.")

    with reading(path) as file:
        fixed = file.read(256)
        count = int(number(fixed[252:], "number of signals")) if len(fixed) == 256 else 0
        rest = file.read(256 * max(count, 0))
        size = file.seek(0, 2)
    if count < 1 or len(rest) < 256 * count:
        raise UserError(f"{path} holds no samples: it ends within its header.")
    sample_bytes = 3 if fixed[0] == 0xFF else 2
    signals, start = [], 0
    for index in range(count):
        fields, place = {}, 0
        for name, width in _SIGNAL_FIELDS.items():
            fields[name] = rest[place + index * width : place + (index + 1) * width]
            place += count * width
        samples = int(number(fields["samples"], "number of samples in a record"))
        if samples < 0:
            raise UserError(f"The header of {path} is damaged: a record has {samples} samples.")
        signals.append(_signal(fields, samples, start, warn))
        start += samples * sample_bytes
    data_start = 256 * (count + 1)
    records, spare = divmod(size - data_start, max(start, 1))
    stated = _text(fixed[236:244])
    if stated.isdigit() and 0 < int(stated) < records:
        warn(
            "file-damaged",
            f"the header counts {stated} records, but the file holds {records}; all are read.",
        )
    elif spare or (stated.isdigit() and int(stated) > records):
        warn("file-cut-short", f"the file is cut short; its {records} whole records are read.")
    record_s = number(fixed[244:252], "length of a record")
    is_continuous = fixed[195:197] != b"+D"
    return Header(
        tuple(signals), sample_bytes, data_start, start, record_s, records, is_continuous,
        _text(fixed[88:168]),
    )  # fmt: skip


def decode(text: bytes) -> str:
    """Headers should be ASCII and annotations UTF-8, but a µ in Latin-1 is common in both."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _text(field: bytes) -> str:
    return decode(field.replace(b"\0", b" ").strip())


def _signal(fields: dict[str, bytes], samples: int, start: int, warn: Warnings) -> Signal:
    label, unit = _text(fields["label"]), _text(fields["unit"])
    try:
        low, high, digital_low, digital_high = (
            float(_text(fields[name]).replace(",", "."))
            for name in ("low", "high", "digital low", "digital high")
        )
        gain = (high - low) / (digital_high - digital_low)
    except (ValueError, ZeroDivisionError):
        gain = 0.0
    if gain == 0 or not math.isfinite(gain):
        signal = Signal(label, "counts", samples, start, 1.0, 0.0, None)
        if not signal.is_annotations:
            warn("unit-unknown", f"channel {label!r} has no valid range, so it is read in counts.")
        return signal
    # An amplifier's range is symmetric. Any other is only that of the data, which do not clip.
    rail = min(abs(low), abs(high)) if abs(low + high) < 1e-3 * abs(high - low) else None
    return Signal(label, unit, samples, start, gain, low - digital_low * gain, rail)
