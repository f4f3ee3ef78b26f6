"""A trigger line: a channel whose pulses are the flashes, read as its maker meant it.

Nothing here depends on how the frames are cut into chunks.
"""

import math
import re
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition.model.address import Address
from acquisition.model.findings import emit
from acquisition.model.signals import Floats
from stream_filters.model.findings import counted

Edge = tuple[int, str]

BACKLIGHT_MS = 11.0
"""Pulses this close are one flash on a pulsed backlight. No flicker or 75 Hz frame is so fast."""
_CODE_BITS = 0xFFFF  # Above them, BioSemi's status word has flags such as a low battery.
_CARRIES_CODES = re.compile(r"status|(sti|stim|trig)[ _]?\d+", re.IGNORECASE)
_MAY_HAVE_FLAGS = re.compile(r"status|sti|trig|trg|event|marker", re.IGNORECASE)
_LONGEST_PULSE_S = 2.0
_FLASHES_TO_BE_SURE = 3


def codes_of_status(words: NDArray[Any]) -> NDArray[np.int64]:
    return words.astype(np.int64) & _CODE_BITS


class TriggerLine:
    """The flash is the edge that leaves the resting level, and a pulse is short beside the rest.

    Edges are taken as rising until a dip shows otherwise, so the first falling flash is told at
    its end. `coded` says that the levels are codes; otherwise that is told from the pulses.
    """

    def __init__(self, rate_hz: float, label: str, address: Address, coded: bool) -> None:
        from stream_filters.edges import EdgeDetector  # It loads Numba.

        self._rate_hz, self._label, self._address, self._coded = rate_hz, label, address, coded
        self._detector = EdgeDetector
        EdgeDetector(rate_hz)  # Compiles now, and not in the loop.
        self._opening: list[Floats] | None = []
        self._frame = 0
        self._is_word = self._rests_at_0 = False
        self._top = 0.0  # What the values are taken from, to turn a dip into a pulse.
        self._detectors: dict[str, EdgeDetector] = {}
        self._edge = address.edge or "rising"
        self._last: tuple[int, str, str, bool] | None = None  # frame, label, edge, whether told
        self._spell_s = self._longest_low_s = 0.0  # The first is how long the last level lasted.
        self._warned = False
        self._flash = self._pulse = (-math.inf, "")
        self._in_a_row = self._merged = 0
        self.labels = Counter[str]()

    def process(self, values: Floats) -> list[Edge]:
        """The frame and the label of each new flash, with frames counted from the first."""
        if self._opening is not None:
            self._opening.append(values)
            if np.isfinite(values).any() and np.isfinite(np.concatenate(self._opening)).sum() >= 8:
                return self._open()
            if not np.isfinite(self._opening[0]).any():  # A dead line must not fill the memory.
                self._frame += len(self._opening.pop(0))
            return []
        whole = np.rint(values)
        # Codes that went through a file's scaling come back a hair off.
        values = np.where((np.abs(values - whole) < 2e-3) & (whole != 0), whole, values)
        if self._is_word:
            values = np.where(np.isfinite(values), whole, np.nan) % (_CODE_BITS + 1)
        return self._flashes(
            {
                edge: detector.process(values if edge == "rising" else self._upturned(values))
                for edge, detector in self._detectors.items()
            }
        )

    def skip(self, frames: int) -> None:
        if self._opening:
            self._opening.append(np.full(min(frames, 1 << 20), np.nan))
        elif self._opening is not None:
            self._frame += frames
        for detector in self._detectors.values():
            detector.skip(frames)

    def flush(self) -> list[Edge]:
        """The flashes still held back, at the end of the data."""
        early = self._open() if self._opening else []
        return early + self._flashes({edge: one.flush() for edge, one in self._detectors.items()})

    def understood(self) -> str:
        """What the line has been taken to say, as in `12 flashes, falling edges, codes 1 and 2`."""
        count = self.labels.total()
        parts = [counted(count, "flash", "flashes"), f"{self._edge} edges"]
        if codes := sorted(int(label) for label in self.labels if label != self._label):
            listed = [*map(str, codes[:8]), *["more"] * (len(codes) > 8)]
            last = listed.pop()
            parts.append(f"codes {', '.join(listed)} and {last}" if listed else f"code {last}")
        if self._merged:
            parts.append(f"{self._merged} further pulses taken as part of them (see holdoff_ms)")
        return ", ".join(parts)

    def _upturned(self, values: Floats) -> Floats:
        # From -1 to 0 would pass for a converter's last digit.
        return self._top - values * (1 if self._top or not self._rests_at_0 else 2.5)

    def _open(self) -> list[Edge]:
        values, self._opening = np.concatenate(self._opening or []), None
        first = values[np.isfinite(values)][:8]
        rest, threshold = float(np.median(first)) if len(first) else 0.0, self._address.threshold
        digital = rest.is_integer() and 2 * np.count_nonzero(first == rest) > len(first)
        has_flags = abs(rest) > _CODE_BITS and _MAY_HAVE_FLAGS.match(self._label)
        self._is_word = bool(
            digital and threshold is None and (has_flags or _CARRIES_CODES.fullmatch(self._label))
        )
        rest = rest % (_CODE_BITS + 1) if self._is_word else rest
        # A port whose pins are pulled up sends its codes upside down.
        pulled_up = digital and rest in (1, 3, 15, 255, _CODE_BITS)
        self._top = rest if pulled_up and threshold is None else 0.0
        self._rests_at_0 = bool(digital and rest == 0 and threshold is None)
        codes = self._coded or self._is_word or None
        for edge in [self._address.edge] if self._address.edge else ["rising", "falling"]:
            falls = edge == "falling"
            level = -threshold if falls and threshold else threshold
            coded = False if falls and not self._top else codes
            if self._address.edge or not (falls and self._rests_at_0 and codes):
                self._detectors[edge] = self._detector(self._rate_hz, level, self._label, coded)
                self._detectors[edge].skip(self._frame)
        return self.process(values)

    def _flashes(self, found: dict[str, list[Edge]]) -> list[Edge]:
        if not any(found.values()):
            return []
        flashes = []
        for frame, label, edge in sorted((*one, way) for way in found for one in found[way]):
            if edge not in self._detectors:
                continue
            edges = self._follow_rest(frame, edge) if len(self._detectors) > 1 else []
            edges += [(frame, label)] * (edge == self._edge)
            self._last = frame, label, edge, edge == self._edge
            for one in edges:
                if self._is_new(*one):
                    flashes.append(one)
                    self.labels[one[1] if len(self.labels) < 1000 else self._label] += 1
                    self._in_a_row += 1
            if self._in_a_row >= _FLASHES_TO_BE_SURE and len(self._detectors) > 1:
                self._detectors = {self._edge: self._detectors[self._edge]}
        return flashes

    def _follow_rest(self, frame: int, edge: str) -> list[Edge]:
        """Take an edge. If it ends a pulse of the other kind, turn over and give its beginning."""
        began, label, leading, told = self._last or (self._frame, "", "", True)
        rest_s, self._spell_s = self._spell_s, (frame - began) / self._rate_hz
        # A rest outlasts all that the line has spent at the other level, where it is taken to rest.
        is_longest = leading == "rising" or rest_s >= self._longest_low_s
        if edge == "rising":
            self._longest_low_s = max(self._longest_low_s, self._spell_s)
        if told or leading == edge or not (is_longest and self._spell_s < _LONGEST_PULSE_S):
            return []
        turns = 2 * self._spell_s < rest_s
        if self._spell_s < rest_s and (self._in_a_row > (leading == "falling") or not turns):
            self._warn_unclear()
        if not turns:
            return []
        self._edge, self._in_a_row = leading, 0
        return [(began, label)]

    def _warn_unclear(self) -> None:
        if not self._warned:
            self._warned = True
            emit(
                "edge-unclear",
                f"It is unclear at which level {self._label} rests, so its first flashes may be on "
                "the wrong edge. To be sure, add ,edge=rising or ,edge=falling to --triggers.",
                channel=self._label,
            )

    def _is_new(self, frame: int, label: str) -> bool:
        holdoff_ms = self._address.holdoff_ms
        ms, (pulse_ms, before) = 1000 * frame / self._rate_hz, self._pulse
        self._pulse = ms, label
        if holdoff_ms is None:
            is_part = ms - pulse_ms < BACKLIGHT_MS and label == before
        else:
            is_part = ms - self._flash[0] < holdoff_ms or ms - pulse_ms < min(
                holdoff_ms, BACKLIGHT_MS
            )
        self._merged += is_part
        self._flash = self._flash if is_part else self._pulse
        return not is_part
