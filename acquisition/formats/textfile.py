"""A text file in any encoding, as pieces of whole lines in UTF-8."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from acquisition.formats import workbook
from acquisition.formats.recording import PIECE_BYTES, Warnings, reading
from acquisition.model.errors import UserError
from acquisition.model.limits import MAX_LINE_BYTES

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SNIFF_BYTES = 1 << 16
_HEAD_LINES = 600
_HEAD_CELLS = 50_000


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = (start[first:200:2].count(0) for first in (0, 1))
    if max(even, odd) > len(start[:200]) / 4 and min(even, odd) <= 2:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def first_lines(start: bytes) -> list[str]:
    """The filled lines among a file's first bytes, decoded well enough to tell its format."""
    text = start.decode(marked_encoding(start) or "latin-1", "replace")
    return [line for line in map(str.strip, text.replace("\ufeff", "").splitlines()) if line]


class TextFile:
    """`head` holds the first lines, with their ends, from which the layout is told.

    A workbook's `sheet` is text too. The format's `usual` encoding gets no warning.
    """

    def __init__(
        self,
        path: Path,
        encoding: str | None,
        warn: Warnings,
        sheet: str | None = None,
        usual: str = "utf-8",
    ) -> None:
        self.path, self.warn, self._usual = path, warn, usual
        self.progress = 0.0
        with reading(path) as file:
            start = file.read(_SNIFF_BYTES)
        self._sheet = workbook.read_sheet(path, sheet) if start.startswith(workbook.MAGIC) else None
        if self._sheet:
            start, encoding = b"", "utf-8"
            if self._sheet.others:
                warn(
                    "data-left-out",
                    f"the sheet {self._sheet.name!r} is read. --sheet picks another: "
                    f"{', '.join(self._sheet.others[:12])}.",
                )
        elif sheet is not None:
            warn("unused-setting", "--sheet is for a workbook, and is ignored.")
        self._encoding = self._choose_encoding(start, encoding)
        text = start.decode(self._encoding, "replace")
        self._old_mac = text.count("\r") > 3 * text.count("\n")
        self.head = self._read_head()

    def pieces(self, skip_lines: int = 0) -> Iterator[tuple[int, bytes]]:
        """Runs of whole lines, each with its first line's number. The last may lack its end."""
        number, rest = 1, b""
        for data in self._utf8():
            data = rest + data
            self._check_lengths(data, number)
            cut = data.rfind(b"\n") + 1
            data, rest = data[:cut], data[cut:]
            if number <= skip_lines:
                *skipped, data = data.split(b"\n", skip_lines - number + 1)
                number += len(skipped)
            if data:
                yield number, data
                number += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
        if rest and number > skip_lines:
            yield number, rest

    def _utf8(self) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self._encoding)("replace")
        with io.BytesIO(self._sheet.text) if self._sheet else reading(self.path) as file:
            size = len(self._sheet.text) if self._sheet else self.path.stat().st_size
            while data := file.read(PIECE_BYTES):
                done = file.tell()
                self.progress = min(done / max(size, 1), 1.0)
                if self._encoding != "utf-8":
                    data = decoder.decode(data).encode(errors="replace")
                if done <= PIECE_BYTES:
                    data = re.sub(rb"\A(\xef\xbb\xbf)+", b"", data)
                if self._old_mac:
                    data = data.replace(b"\r", b"\n")
                if b"\0" in data or b"\xff" in data:
                    # A crash leaves runs of zeros, or of ones on a card. The lines on both sides
                    # are torn, and question marks keep their stumps from passing for numbers.
                    data = re.sub(rb"[\0\xff]+", b"?\n?", data)
                yield data

    def _check_lengths(self, data: bytes, number: int) -> None:
        start = 0
        while len(data) - start > MAX_LINE_BYTES:
            end = data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
            if end < 0:
                number += data.count(b"\n", 0, start)
                raise UserError(
                    f"Line {number} of {self.path} is longer than the {MAX_LINE_BYTES} bytes "
                    "that ergline takes. A table needs one line for each sample."
                )
            start = end + 1

    def _read_head(self) -> list[str]:
        lines: list[str] = []
        size = 0
        for _, piece in self.pieces():
            for match in re.finditer(rb"[^\n]*\n|[^\n]+", piece):
                lines.append(match[0].decode(errors="replace"))
                size += len(match[0])
                if len(lines) >= _HEAD_LINES or (size > 10 * _HEAD_CELLS and len(lines) >= 20):
                    return lines
        return lines

    def _choose_encoding(self, start: bytes, given: str | None) -> str:
        if given:
            try:
                start.decode(given, "replace")
                name = codecs.lookup(given).name
            except (LookupError, ValueError):
                raise UserError(
                    f"--encoding {given} is unknown. Give one such as utf-8, cp1252 or shift_jis."
                ) from None
            return marked_encoding(start) or name
        if marked := marked_encoding(start):
            return marked
        if len(re.findall(rb"[\x01-\x08\x0e-\x1a\x1c-\x1f]", start[:1000])) > 20 or (
            b"\0" in start[:16]
        ):
            raise UserError(
                f"{self.path} is not text, XDF, EDF or BDF. Export it as one of these, or as CSV."
            )
        try:
            codecs.getincrementaldecoder("utf-8")().decode(start.partition(b"\xff\xff")[0])
        except UnicodeDecodeError:
            if self._usual != "cp1252":
                self.warn(
                    "encoding-assumed",
                    "not UTF-8, so it is read as Windows-1252. "
                    "If a label looks wrong, give --encoding.",
                )
            return "cp1252"
        return "utf-8"
