"""Reads recordings. A file's format is told by its content, never by its name."""

from pathlib import Path

import numpy as np

from acquisition.formats import workbook
from acquisition.formats.abf import Abf
from acquisition.formats.brainflow_file import BrainFlowFile
from acquisition.formats.cells import Cells
from acquisition.formats.edf.reader import Edf
from acquisition.formats.exports import EXPORTS, SYSTEMS
from acquisition.formats.exports.traces import Export
from acquisition.formats.openbci_gui import OpenBciGui
from acquisition.formats.recording import ReadOptions, Recording, Warnings, reading
from acquisition.formats.sd_card import SdCard
from acquisition.formats.table import Table
from acquisition.formats.textfile import TextFile, first_lines
from acquisition.formats.xdf.reader import Xdf
from acquisition.model.errors import UserError
from acquisition.model.limits import check_signal
from acquisition.model.signals import Block, Floats
from acquisition.model.units import microvolts_per
from acquisition.settings.schema import options_of

__all__ = ["ReadOptions", "Recording", "open_recording", "read_traces"]

# The first that recognises a file reads it.
FORMATS: tuple[type[Recording], ...] = (Xdf, Edf, Abf, SdCard, OpenBciGui, BrainFlowFile, Table)

_PACKED = {
    b"\x1f\x8b": "is compressed with gzip. Unpack it first",
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook, or has a password. Save it as .xlsx or CSV",
}
_NO_OPTIONS = ReadOptions()
_MAX_TRACE_VALUES = 20_000_000


def open_recording(path: Path | str, options: ReadOptions = _NO_OPTIONS) -> Recording:
    """Open a file of any format that ergline reads, or say why it cannot be read."""
    path = Path(path)
    if options.rate_hz is not None:
        check_signal("--rate", 1, options.rate_hz)
    reader = format_of(path, options)
    recording = reader(path, options)
    _warn_of_unused(options, reader.takes, recording.warn)
    return recording


def format_of(path: Path, options: ReadOptions) -> type[Recording]:
    start = _start(path)
    lines = _first_lines(path, start, options)
    if system := next((one for one in SYSTEMS if one.recognises(lines)), None):
        raise UserError(f"The {system.name} {path} holds finished traces. Use `ergline report`.")
    formats = (Table,) if start.startswith(workbook.MAGIC) else FORMATS
    return next(reader for reader in formats if reader.recognises(start, options))


def read_export(path: Path, options: ReadOptions) -> tuple[str, Export] | None:
    """The format's name and the traces, if the file is an ERG system's export."""
    lines = _first_lines(path, _start(path), options)
    if (found := next((one for one in EXPORTS if one.recognises(lines)), None)) is None:
        return None
    warn = Warnings(path)
    _warn_of_unused(options, frozenset({"encoding", "sheet"}), warn)
    text = TextFile(path, options.encoding, warn, options.sheet, usual="cp1252")
    cells = Cells(text, f"The {found.name} {path}")
    if not (export := found.read(cells)).traces:
        raise cells.error("holds no trace")
    return found.name, export


def _first_lines(path: Path, start: bytes, options: ReadOptions) -> list[str]:
    if start.startswith(workbook.MAGIC):
        start = workbook.read_sheet(path, options.sheet).text[: len(start) + 4096]
    return first_lines(start)


def _warn_of_unused(options: ReadOptions, takes: frozenset[str], warn: Warnings) -> None:
    for name, option in options_of(ReadOptions).items():
        if getattr(options, name) is not None and name not in takes:
            text = f"{option.flag} has no use for a file of this format, and is ignored."
            warn("unused-setting", text)


def _start(path: Path) -> bytes:
    try:
        is_special = path.exists() and not path.is_file()
    except OSError:
        is_special = False  # opening it gives the reason
    if is_special:
        raise UserError(f"{path} is a folder, a pipe or a device. Name a file.")
    with reading(path) as file:
        start = file.read(1 << 14)
    if not start:
        raise UserError(f"{path} holds no samples: it is empty.")
    for magic, advice in _PACKED.items():
        if start.startswith(magic):
            raise UserError(f"{path} {advice}.")
    return start


def read_traces(
    path: Path | str, options: ReadOptions = _NO_OPTIONS
) -> tuple[Floats, tuple[str, ...], Floats]:
    """A table of finished traces, whole: times in s, labels, and (rows, traces) in µV.

    Unless the table states a unit it is taken as µV. Columns that are no voltage are left out.
    """
    recording = open_recording(path, options)
    channels = recording.info.channels
    kept = [place for place, channel in enumerate(channels) if channel.kind == "signal"]
    if not kept:
        raise UserError(f"{path} holds no traces: none of its columns is a voltage.")
    blocks: list[Block] = []
    for block in recording.blocks():
        blocks.append(block)
        if sum(block.samples.size for block in blocks) > _MAX_TRACE_VALUES:
            raise UserError(f"{path} is too long for averaged traces. Leave out --traces.")
    scales = [microvolts_per(channels[place].unit) or 1.0 for place in kept]
    values_uv = np.concatenate([block.samples[:, kept] for block in blocks]) * np.array(scales)
    # Rounded, so that the flash's own row is at 0 and not a hair before it.
    time_s = np.round(np.concatenate([block.stamps for block in blocks]), 12) + 0.0
    return time_s, tuple(channels[place].label for place in kept), values_uv
