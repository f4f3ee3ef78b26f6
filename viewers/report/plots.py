"""The report's panels."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from stream_filters.erg import Average, Wave
from stream_filters.erg.kinds import title
from stream_filters.erg.results import Entry
from stream_filters.stage import Floats
from viewers.report.sheet import GREY, INK, RULE
from viewers.report.tables import flags, number

TRACE, MARK, EARLIER = "#14569c", "#c8442c", "#a9b0ba"
MOST_SINGLES = 16
_SHOWN_BEFORE_MS = 30.0
_BAND = 1.96
_CYCLES = 3
_TOP_HZ = 500.0


def extent(entry: Entry) -> tuple[float, float]:
    """The lowest and highest µV that an entry's own trace and band show."""
    average = entry.average
    band_uv = 0 if average.error_uv is None else _BAND * average.error_uv
    edges_uv = np.array([shown(average, average.mean_uv + side * band_uv)[1] for side in (-1, 1)])
    finite = edges_uv[np.isfinite(edges_uv)]
    return float(finite.min(initial=0)), float(finite.max(initial=0))


def draw_average(axes: Axes, entry: Entry, limits_uv: tuple[float, float], roomy: bool) -> None:
    average, measures = entry.average, entry.measures
    time_ms, mean_uv = shown(average, average.mean_uv)
    low, high = limits_uv
    if earlier := entry.before or entry.unsubtracted:
        earlier_ms, earlier_uv = shown(earlier.average, earlier.average.mean_uv)
        axes.plot(earlier_ms, earlier_uv, color=EARLIER, linewidth=0.6)
        # Strong hum runs off the panel rather than flatten the response.
        reach = (high - low) / 2
        low = max(np.fmin.reduce(earlier_uv, initial=low), low - reach)
        high = min(np.fmax.reduce(earlier_uv, initial=high), high + reach)
    _singles(axes, average)
    if average.error_uv is not None:
        band_uv = _BAND * shown(average, average.error_uv)[1]
        axes.fill_between(
            time_ms, mean_uv - band_uv, mean_uv + band_uv, color=TRACE, alpha=0.22, lw=0
        )
    axes.plot(time_ms, mean_uv, color=TRACE, linewidth=1.0)
    span = high - low or 1.0
    frame(axes, (time_ms[0], time_ms[-1]), (low - 0.12 * span, high + 0.3 * span), roomy)

    readings = []
    for key in measures.names:
        if key != "flicker" and (wave := measures.waves[key]):
            name = title(key).removesuffix("-wave")
            _mark(axes, wave, name, roomy)
            readings.append(f"{name}  {_reading(wave)}")
    if wave := measures.waves.get("flicker"):
        # A finished trace was measured on its mean cycle, about that cycle's own mean.
        _mark(axes, wave, "", roomy, float(np.interp(wave.ms, time_ms, mean_uv)) - wave.level_uv)
        readings.append(_reading(wave))

    for key, ms in entry.stated.device.items():
        if key.endswith("_ms") and key.removesuffix("_ms") in measures.names:
            axes.plot(ms, np.interp(ms, time_ms, mean_uv), "+", color=INK, ms=5, mew=0.6)

    words = [f"{average.flicker_hz:.1f} Hz"] if average.flicker_hz else []
    if not entry.is_finished:
        total = average.kept + sum(average.rejected.values())
        unit = (" cycles" if average.flicker_hz else " sweeps") * roomy
        words.append(f"{average.kept} of {total}{unit}")
    if not readings:
        words.append("no wave" if average.kept else ", ".join(average.rejected))
    lines = [(", ".join(words), GREY)] * bool(words) + [(line, MARK) for line in readings] * roomy
    for row, (line, color) in enumerate(lines):
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        axes.annotate(line, (1, 1), (0, -6 - 9 * row), ha="right", color=color, size=6.8, **place)


def draw_oscillations(axes: Axes, entry: Entry, roomy: bool) -> None:
    ops = entry.measures.ops
    assert ops
    last_ms = max((wave.ms for wave in ops.waves if wave), default=0)
    time_ms = entry.average.time_ms
    inside = (time_ms >= -10) & (time_ms <= max(80, last_ms + 25))
    axes.plot(time_ms[inside], ops.trace_uv[inside], color=TRACE, linewidth=0.9)
    size_uv = np.abs(ops.trace_uv[inside]).max()
    frame(axes, (time_ms[inside][0], time_ms[inside][-1]), (-1.15 * size_uv, 1.45 * size_uv), roomy)
    for order, wave in enumerate(ops.waves, 1):
        if wave:
            axes.plot([wave.from_ms, wave.ms], [wave.from_uv, wave.level_uv], "o", color=MARK, ms=2)
            name = f"O{order}" if roomy else str(order)
            _label(axes, name, (wave.ms, wave.level_uv), (0, 4), "center", 6.5)


def draw_spectra(axes: Axes, hz: Floats, before: Floats, after: Floats | None) -> None:
    """One channel's spectra, or the median of several columns."""
    inside = (hz > 0) & (hz <= _TOP_HZ)
    lines = [(before, TRACE)] if after is None else [(before, MARK), (after, TRACE)]
    levels = []
    for power, color in lines:
        live = power[inside][:, power[inside].sum(axis=0) > 0]
        if live.size:
            levels.append(np.sqrt(np.median(live, axis=1)))
            axes.plot(hz[inside], levels[-1], color=color, linewidth=0.6)
    if levels:
        low, high = np.quantile(levels, 0.02), np.max(levels)
        axes.set_ylim(max(low / 3, high / 1e7), 2 * high)
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(numticks=6))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    else:
        axes.text(0.5, 0.5, "no signal", transform=axes.transAxes, ha="center", color=GREY)
    axes.set(xlim=(0, min(hz[-1], _TOP_HZ)), xlabel="Hz", ylabel="µV/√Hz")


def _singles(axes: Axes, average: Average) -> None:
    """The kept sweeps, or as many as can be told apart, evenly chosen."""
    kept = [single for single in average.singles if single.kept]
    if len(kept) > 1:
        chosen = kept[:: math.ceil(len(kept) / MOST_SINGLES)]
        lines = [np.column_stack(shown(average, one.uv)) for one in chosen]
        step = max(1, len(lines[0]) // 800)
        axes.add_collection(
            LineCollection(
                [line[::step] for line in lines], color=TRACE, alpha=0.1, lw=0.3, zorder=1
            )
        )


def shown(average: Average, values: Floats) -> tuple[Floats, Floats]:
    """A flash response without most of its lead-in, or a flicker cycle repeated."""
    time_ms = average.time_ms
    if average.flicker_hz and average.parts_uv is not None:
        period_ms = 1000 / average.flicker_hz
        one = time_ms < period_ms - 1e-6
        times_ms = period_ms * np.arange(_CYCLES)[:, None] + time_ms[one]
        return times_ms.ravel(), np.tile(values[one], _CYCLES)
    first = min(int(np.searchsorted(time_ms, -_SHOWN_BEFORE_MS)), len(time_ms) - 2)
    return time_ms[first:], values[first:]


def frame(axes: Axes, ms: tuple[float, float], uv: tuple[float, float], roomy: bool) -> None:
    axes.set(xlim=ms, ylim=uv, xlabel="ms", ylabel="µV")
    axes.axhline(0, color=RULE, linewidth=0.5, zorder=0)
    axes.axvline(0, color=RULE, linewidth=0.5, zorder=0)
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(MaxNLocator(7 if roomy else 4, steps=[1, 2, 5, 10]))


def _reading(wave: Wave) -> str:
    return f"{number(wave.uv)} µV at {wave.ms:.1f} ms{flags(wave)}"


def _mark(axes: Axes, wave: Wave, text: str, roomy: bool, shift_uv: float = 0.0) -> None:
    start_uv, level_uv = wave.from_uv + shift_uv, wave.level_uv + shift_uv
    path_ms, path_uv = [wave.from_ms, wave.ms, wave.ms], [start_uv, start_uv, level_uv]
    axes.plot(path_ms, path_uv, color=MARK, linewidth=0.6, linestyle=(0, (2, 1.5)))
    shape, fill = "D" if wave.by_hand else "o", "white" if wave.doubtful else MARK
    axes.plot(wave.ms, level_uv, shape, color=MARK, mfc=fill, mew=0.6, ms=3.4 if roomy else 2.6)
    offset = (3, 4) if level_uv > start_uv else (4, -8 if roomy else -6)
    _label(axes, text, (wave.ms, level_uv), offset, "left", 8 if roomy else 6)


def _label(
    axes: Axes, text: str, at: tuple[float, float], offset: tuple[int, int], side: str, size: float
) -> None:
    axes.annotate(text, at, offset, textcoords="offset points", ha=side, color=MARK, size=size)
