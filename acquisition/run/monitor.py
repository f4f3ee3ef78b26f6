"""Measures a running pipeline. The pipeline's thread only counts; another does the sums."""

import math
import time
from collections import deque

import numpy as np
from numpy.typing import NDArray

from acquisition.model.signals import Block, Floats
from acquisition.run.hum_check import hum_left
from acquisition.run.pipeline import Pipeline
from acquisition.run.status import ChannelFigures, Figures
from acquisition.run.tally import Tally
from stream_filters.hum_left import SETTLING_S, HumLeft
from stream_filters.mains import hum_uv
from stream_filters.model.findings import Finding, listed

_WINDOW_S = 0.25, 1.0
_HELD_VALUES = 1 << 20  # Past this, the window shortens.
_MOST_VALUES = 1 << 18  # Past this, channels take turns at having their hum measured.
_MARKERS_AHEAD_S = 10.0
_LOOKS = 4  # Hum is left once it has stood out so many times, less those when it has not.


class Monitor(Tally):
    """Set `arrived_at` (by `perf_counter`) when a block comes, and put this after the outlets."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.arrived_at = 0.0
        self._pipeline = pipeline
        self._turn = 0
        self._recent: deque[tuple[int, Floats, Floats]] = deque()
        self._small: list[tuple[int, Floats, Floats]] = []
        self._end, self._piece = 0, min(32, max(1, round(pipeline.rate_hz / 30)))
        self._delays: deque[float] = deque(maxlen=200)
        held_s = _HELD_VALUES / (pipeline.rate_hz * len(pipeline.routing.channels))
        self._window = max(2, round(np.clip(held_s, *_WINDOW_S) * pipeline.rate_hz))
        self._hum = np.full((2, len(pipeline.routing.filtered)), np.nan)
        self._stood_out = np.zeros(len(pipeline.routing.filtered), int)

    def cleaned(self, first_frame: int, block: Block, uncleaned: Floats) -> None:
        self._delays.append(time.perf_counter() - self.arrived_at)
        if len(uncleaned) >= self._piece or first_frame != self._end:
            self._merge()
        self._small.append((first_frame, uncleaned, block.samples))
        self._end = first_frame + len(uncleaned)
        if self._end - self._small[0][0] >= self._piece:
            self._merge()

    def _merge(self) -> None:
        """A few at a time: to join a thousand lone frames, the status would hold the loop up."""
        if small := self._small:
            recent, (frames, before, after) = self._recent, zip(*small, strict=True)
            merged = (
                small[0]
                if len(small) == 1
                else (frames[0], np.concatenate(before), np.concatenate(after))
            )
            recent.append(merged)
            small.clear()
            while recent[0][0] < frames[-1] - self._window:
                recent.popleft()

    def figures(self, is_stalled: bool = False) -> Figures:
        """What holds now."""
        pipeline, delays = self._pipeline, self._delays.copy()
        status, measured_hz = pipeline.graph.status(), pipeline.clock.measured_hz
        channels, findings = self._channels(status.mains_hz)
        findings += [
            Finding.of("markers-left-out", f"Markers are left out that are {why}.")
            for why in [*pipeline.markers.refused]
        ]
        soonest = pipeline.markers.waiting[:1]
        # While the source is silent, markers run ahead of it with no fault of their clock.
        if soonest and soonest[0][0] > pipeline.clock.next_s + _MARKERS_AHEAD_S and not is_stalled:
            text = "Markers are stamped far ahead of the signal. Check their clock."
            findings.append(Finding.of("markers-ahead", text))
        return Figures(
            frames=self.frames,
            rate_hz=measured_hz,
            filter_rate_hz=pipeline.rate_hz,
            mains_hz=status.mains_hz,
            mask_s=status.mask_s,
            channels=channels,
            triggers=self.triggers,
            late_triggers=status.late_triggers,
            triggers_locked=pipeline.triggers_locked,
            markers_left_out=sum([*pipeline.markers.refused.values()]),
            lost=self.lost,
            gaps=self.gaps,
            delay_ms=1000 * sorted(delays)[len(delays) // 2] if delays else None,
        ).with_findings((*status.findings, *findings))

    def _channels(self, mains_hz: float | None) -> tuple[tuple[ChannelFigures, ...], list[Finding]]:
        routing, recent = self._pipeline.routing, list(self._recent.copy())
        channels = [routing.channels[column] for column in routing.filtered]
        if not recent:
            return tuple(ChannelFigures(c.label, rail_uv=c.rail) for c in channels), []
        frames, before, after = zip(*recent, strict=True)
        width = max(1, _MOST_VALUES // self._window)
        turn = slice(self._turn, self._turn + width)
        self._turn = self._turn + width if self._turn + width < len(channels) else 0
        rate_hz = self._pipeline.rate_hz
        for row, blocks in enumerate((before, after)):
            window = _window(frames, blocks, routing.filtered[turn])[-self._window :]
            if mains_hz is not None:
                self._hum[row, turn] = hum_uv(window, rate_hz, mains_hz)
        if self._pipeline.removes_hum and frames[0] > (SETTLING_S - 2) * rate_hz:
            left = HumLeft(rate_hz, window.shape[1], len(window))
            left.add(window)
            change = np.where(left.amplitudes_uv(mains_hz), 1, -1)
            self._stood_out[turn] = np.clip(self._stood_out[turn] + change, 0, _LOOKS + 1)

        latest = [np.fmax.reduce(np.abs(one)) for one in before[-1 - len(before) // 4 :]]
        peaks = np.fmax.reduce(latest)[routing.filtered].tolist()
        figures = tuple(
            ChannelFigures(
                channel.label,
                hum_before_uv=hum[0] if math.isfinite(hum[0]) else None,
                hum_after_uv=hum[1] if math.isfinite(hum[1]) else None,
                railed=channel.rail is not None and peak >= 0.999 * channel.rail,
                rail_uv=channel.rail,
                hum_left=looks >= _LOOKS,
            )
            for channel, hum, peak, looks in zip(
                channels, self._hum.T.tolist(), peaks, self._stood_out.tolist(), strict=True
            )
        )
        findings = hum_left({one.label: one.label for one in figures if one.hum_left})
        empty = [one.label for one, peak in zip(channels, peaks, strict=True) if math.isnan(peak)]
        text = f"No numbers on {listed(empty, 8)}: the outlet holds the last value."
        findings += [Finding.of("no-numbers", text, channel=label) for label in empty]
        return figures, findings


def _window(
    frames: tuple[int, ...], blocks: tuple[Floats, ...], columns: NDArray[np.intp]
) -> Floats:
    """Some columns of consecutive blocks as one array, with NaN where frames were skipped."""
    if 2 * len(columns) > blocks[0].shape[1]:
        joined = np.concatenate(blocks)[:, columns]
    else:
        joined = np.concatenate([block[:, columns] for block in blocks])
    span = frames[-1] + len(blocks[-1]) - frames[0]
    if span == len(joined):
        return joined
    window = np.full((span, len(columns)), np.nan)
    rows = [np.arange(first, first + len(b)) for first, b in zip(frames, blocks, strict=True)]
    window[np.concatenate(rows) - frames[0]] = joined
    return window
