"""The cleaned stream on LSL, and the three streams beside it."""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition import lsl
from acquisition.model.signals import (
    SHORT_GAP_S,
    Block,
    Floats,
    Gap,
    Layout,
    SignalInfo,
    Sink,
    Trigger,
)

SUFFIXES = ("", "-raw", "-events", "-status")
_RAW_HELD_S = 0.02
_FLOAT32_MAX = float(np.finfo(np.float32).max)


class SignalOutlet:
    """An outlet that never sends a NaN, which would ruin many consumers for good.

    A bad value is bridged with its channel's last good one, or zero before there is one. Once
    whole frames have been bad for longer than a short gap, they are skipped.
    """

    def __init__(self, info: SignalInfo, description: dict[str, str], origin: str = "") -> None:
        self.outlet = lsl.open_outlet(info, description, origin)
        self._last: Floats | list[float] = np.zeros(len(info.channels))
        self._bridge = math.ceil(SHORT_GAP_S * info.rate_hz)
        self._empty = 0

    def push(self, samples: Floats, stamps: Floats) -> None:
        if len(stamps) == 1:
            frame = samples.tolist()[0]  # For the lone frame of a live run, lists beat arrays.
            if abs(sum(frame)) < _FLOAT32_MAX:
                self.outlet.push_sample(frame, stamps.item() or lsl.NEXT_TO_ZERO)
                self._last, self._empty = frame, 0
                return
        with np.errstate(over="ignore"):
            values: NDArray[Any] = samples.astype(np.float32)
        good = np.isfinite(values)
        if good.all():
            self._empty = 0
        else:
            values, stamps = self._bridged(values, good, stamps)
        if len(stamps):
            self._last = values[-1]
            lsl.push_stamped(self.outlet, values, stamps)

    def _bridged(
        self, values: Floats, good: NDArray[np.bool_], stamps: Floats
    ) -> tuple[Floats, Floats]:
        rows = np.arange(1, len(stamps) + 1)
        latest = np.maximum.accumulate(good * rows[:, None])
        values = np.take_along_axis(np.vstack((self._last, values)), latest, axis=0)
        empty_for = rows - np.where(latest.any(axis=1), latest.max(axis=1), -self._empty)
        self._empty = int(empty_for[-1])
        return values[empty_for <= self._bridge], stamps[empty_for <= self._bridge]


class Outlets(Sink):
    """OUT, OUT-raw, OUT-events and OUT-status."""

    def __init__(self, layout: Layout, origin: str = "") -> None:
        description = {
            "filters": " ".join(layout.settings["filters"]),
            "source": layout.raw.name,
            "settings": json.dumps(dict(layout.settings)),
        }
        channels = layout.cleaned.channels[: len(layout.raw.channels)]
        raw = replace(layout.cleaned, name=f"{layout.name}-raw", channels=channels)
        self._events = lsl.open_marker_outlet(f"{layout.name}-events", origin=origin)
        self._status = lsl.open_marker_outlet(f"{layout.name}-status", "Status", origin)
        self._raw = SignalOutlet(raw, {"source": layout.raw.name}, origin)
        self._held: list[Block] = []
        self._most_held = round(_RAW_HELD_S * layout.raw.rate_hz)
        # Last: it tells that all is open.
        self._cleaned = SignalOutlet(layout.cleaned, description, origin)

    def cleaned(self, first_frame: int, block: Block, uncleaned: Floats) -> None:
        self._cleaned.push(*block)
        self._held.append(Block(uncleaned, block.stamps))
        if len(uncleaned) > 1 or len(self._held) >= self._most_held:
            self.flush()

    def flush(self) -> None:
        """Send the raw frames that wait. Each send wakes threads that compete with the loop."""
        held, self._held = self._held, []
        if held and self._raw.outlet.have_consumers():
            self._raw.push(
                *(held[0] if len(held) == 1 else map(np.concatenate, zip(*held, strict=True)))
            )

    def trigger(self, trigger: Trigger) -> None:
        self._events.push_sample([trigger.label], trigger.stamp)

    def gap(self, gap: Gap) -> None:
        self._events.push_sample([gap.label], gap.stamp)

    def status(self, text: bytes) -> None:
        """Publish the figures. Any thread may."""
        self._status.push_sample([text])

    def close(self) -> None:
        self.flush()
        lsl.linger(self._cleaned.outlet, self._raw.outlet, self._events)
        del self._cleaned, self._raw, self._events, self._status  # pylsl has no other way.
