"""A line knows when a flash came, and a marker which it was. This gives each flash both."""

import math
from collections import deque

from acquisition.triggers.lines import Edge

FARTHEST_S = 0.25
"""A marker farther from a flash than this is not its own."""
_WAIT_S = 2 * FARTHEST_S  # The marker may also be that late in coming.


class Naming:
    """Names each flash by the nearest marker, and uses a marker once."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._flashes: deque[Edge] = deque()
        self._markers: list[Edge] = []
        self._named = self._lone_flashes = self._lone_markers = 0
        self._sum_ms = self._squares = 0.0

    def add(self, flashes: list[Edge], markers: list[Edge]) -> list[Edge]:
        """Take both, and give the flashes under the best name that is known by now."""
        self._flashes += flashes
        self._markers += markers
        return [(frame, (self._nearest(frame) or (0, label))[1]) for frame, label in flashes]

    def settled(self, end: float) -> list[Edge]:
        """The flashes whose markers must have come, once the signal has reached the frame `end`."""
        named, before = [], end - _WAIT_S * self._rate_hz
        while self._flashes and self._flashes[0][0] < before:
            frame, label = self._flashes.popleft()
            marker = self._nearest(frame)
            follower = self._flashes[0][0] if self._flashes else math.inf
            if marker is None or abs(follower - marker[0]) < abs(frame - marker[0]):
                self._lone_flashes += 1
            else:
                self._markers.remove(marker)
                label, lag_ms = marker[1], 1000 * (frame - marker[0]) / self._rate_hz
                self._named += 1
                self._sum_ms, self._squares = self._sum_ms + lag_ms, self._squares + lag_ms**2
            named.append((frame, label))
        kept = [one for one in self._markers if one[0] > before - FARTHEST_S * self._rate_hz]
        self._lone_markers += len(self._markers) - len(kept)
        self._markers = kept
        return named

    def understood(self) -> str:
        count, parts = self._named, [f"{self._named} named by markers"]
        if count:
            lag_ms = self._sum_ms / count
            jitter_ms = math.sqrt(max(self._squares - count * lag_ms**2, 0) / max(count - 1, 1))
            parts.append(f"lag {lag_ms:.1f} ms after the marker, jitter {jitter_ms:.1f} ms (SD)")
        parts.append(f"flashes with no marker {self._lone_flashes}")
        return ", ".join([*parts, f"markers with no flash {self._lone_markers}"])

    @property
    def has_strays(self) -> bool:
        return bool(self._lone_flashes or self._lone_markers)

    def _nearest(self, frame: int) -> Edge | None:
        marker = min(self._markers, key=lambda one: abs(one[0] - frame), default=None)
        return marker if marker and abs(marker[0] - frame) <= FARTHEST_S * self._rate_hz else None
