"""The files that a Cyton writes to its SD card.

A line is a counter, each channel's 24-bit count and, now and then, three 16-bit values from the
accelerometer or the pins, all in hexadecimal. Neither the rate nor the gain is stored.
"""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hardware_profiles
from acquisition.formats.packets import (
    CYTON_RANGE_UV,
    Columns,
    PacketFile,
    load_profile,
    profile_channels,
)
from acquisition.formats.recording import ReadOptions, signed_24
from acquisition.formats.textfile import TextFile, first_lines
from acquisition.model.errors import UserError
from acquisition.model.signals import Channel, Floats
from acquisition.model.units import MICROVOLTS

_RATE_HZ = 250.0  # with a Daisy too: only the radio halves it
_RAIL_UV = CYTON_RANGE_UV / 24
_LINE = r"(?i)([0-9A-F]{2})((?:,[0-9A-F]{6}){%s})((?:,[0-9A-F]{4}){0,3}),*"
# The board's own notes: a line such as `%STOP AT`, and below it one or two 32-bit numbers.
_NOTE = re.compile(r"%.*|([0-9A-F]{8}[, ]*){0,2}|\?+", re.IGNORECASE)


class SdCard(PacketFile):
    takes = frozenset({"rate_hz", "board", "encoding"})

    @staticmethod
    def recognises(start: bytes, options: ReadOptions) -> bool:
        lines = [line for line in first_lines(start) if not _NOTE.fullmatch(line)][:20]
        fitting = sum(bool(re.fullmatch(_LINE % "8,16", line)) for line in lines)
        return fitting > 0 and fitting >= len(lines) / 2

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self._text = TextFile(path, options.encoding, self.warn)
        matches = (re.fullmatch(_LINE % "8,16", line.strip()) for line in self._text.head)
        counts = Counter(len(match[2]) // 7 for match in matches if match)
        self._count = count = max(counts, key=counts.__getitem__, default=8)
        self._line = re.compile(_LINE % count)
        channels = {
            row: Channel(f"ch{row}", MICROVOLTS, rail=_RAIL_UV) for row in range(1, count + 1)
        }
        rate_hz, trigger = options.rate_hz or _RATE_HZ, None
        if options.board:
            profile = load_profile(options.board)
            channels, trigger = profile_channels(profile), profile.trigger
            if max(channels) > count or not profile.board.startswith("CYTON"):
                raise UserError(
                    f"{path} is from a Cyton's card and has {count} channels, which --board "
                    f"{options.board} does not fit. Its pins are the channels aux1 to aux3."
                )
            rate_hz = options.rate_hz or max(profile.rate_hz, _RATE_HZ)
        else:
            self.warn(
                "layout-assumed",
                f"a card stores neither rate nor gain: taken as {rate_hz:g} Hz and 24 "
                "(see --rate, and --board cyton:gain=G).",
            )
        rails = [channels[row].rail if row in channels else None for row in range(1, count + 1)]
        self._uv_per_count = np.array([rail or _RAIL_UV for rail in rails]) / (2**23 - 1)
        channels |= {count + at: Channel(f"aux{at}", "counts", "other") for at in (1, 2, 3)}
        self.describe(Columns(channels), rate_hz, hardware_profiles.Counter(wrap=256), trigger)

    def rows(self) -> Iterator[Floats]:
        auxiliary = ",0000" * 3  # each value stands until the next
        for first, data in self._text.pieces():
            digits = []
            for number, line in enumerate(data.decode("latin-1").split("\n"), first):
                if match := self._line.fullmatch(line := line.strip()):
                    auxiliary = match[3] + auxiliary[len(match[3]) :]
                    digits += [match[1], match[2], auxiliary]
                elif not _NOTE.fullmatch(line):
                    self.warn(
                        "file-damaged", f"line {number} is damaged or cut short, and is left out."
                    )
            self.progress = self._text.progress
            packed = bytes.fromhex("".join(digits).replace(",", ""))
            octets = np.frombuffer(packed, np.uint8).reshape(-1, 1 + 3 * self._count + 6)
            counts = signed_24(octets[:, 1:-6].reshape(-1, self._count, 3)[:, :, ::-1])
            pins = octets[:, -6:].copy().view(">i2")
            yield np.column_stack([octets[:, 0], counts * self._uv_per_count, pins])
