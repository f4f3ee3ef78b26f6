"""Panels that set several responses beside each other."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from stream_filters.erg.hexagons import hexagons
from stream_filters.erg.results import Entry, Series
from viewers.report.plots import MARK, TRACE, frame, shown
from viewers.report.sheet import GREY, INK, shortened

# Okabe and Ito's colours, and dashes besides, for readers and printers without colour.
_COLOURS = (TRACE, "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", INK)
_DASHES = ("-", "--", "-.", ":")
_MOST_NAMED = 8


def draw_overlay(axes: Axes, entries: Mapping[str, Entry], roomy: bool) -> None:
    traces = [shown(entry.average, entry.average.mean_uv) for entry in entries.values()]
    lines = [
        axes.plot(*trace, color=_COLOURS[n % 7], linestyle=_DASHES[n % 4], linewidth=0.8)[0]
        for n, trace in enumerate(traces)
    ]
    time_ms, values_uv = map(np.concatenate, zip(*traces, strict=True))
    low, high = np.fmin.reduce(values_uv, initial=0), np.fmax.reduce(values_uv, initial=0)
    span = high - low or 1.0
    frame(axes, (time_ms.min(), time_ms.max()), (low - 0.1 * span, high + 0.3 * span), roomy)
    names = [shortened(name, 1.6 if roomy else 1.0, 5.5) for name in entries][:_MOST_NAMED]
    legend = axes.legend(
        lines[: len(names)],
        ["x"] * len(names),
        loc="upper right",
        frameon=False,
        fontsize=5.5,
        labelspacing=0.2,
        borderaxespad=0,
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)  # Given to `legend`, a name that starts with _ would be left out.


def draw_series_traces(axes: Axes, series: Series) -> None:
    unit = series.entries[0].stated.stimulus.unit
    traces = [(f"{e.stated.stimulus.strength:g}", e, 1.0) for e in series.entries]
    _stack(axes, traces, "µV", unit)


def draw_rings(axes: Axes, rings: Sequence[Entry]) -> None:
    has_areas = all(ring.stated.area_deg2 for ring in rings)
    scales = [1000 / (ring.stated.area_deg2 or 1) if has_areas else 1.0 for ring in rings]
    traces = [(str(n + 1), ring, scales[n]) for n, ring in enumerate(rings)]
    _stack(axes, traces, "nV/deg²" if has_areas else "µV", "ring")


def _stack(axes: Axes, traces: Sequence[tuple[str, Entry, float]], unit: str, label: str) -> None:
    """Named traces from the top down, each times its scale."""
    size = max(scale * _size_uv(entry) for _, entry, scale in traces) or 1.0
    zeros = -0.55 * size * np.arange(len(traces))
    for (_, entry, scale), zero in zip(traces, zeros, strict=True):
        time_ms, values_uv = shown(entry.average, entry.average.mean_uv)
        axes.plot(time_ms, zero + scale * values_uv, color=TRACE, linewidth=0.7)
        for wave in filter(None, entry.trough_and_peak):
            fill = "white" if wave.doubtful else MARK
            axes.plot(
                wave.ms, zero + scale * wave.level_uv, "o", color=MARK, mfc=fill, ms=2.2, mew=0.5
            )
    axes.set_yticks(zeros, [name for name, _, _ in traces])
    axes.set(xlabel="ms", ylabel=label)
    axes.margins(x=0.13)
    axes.set_xlim(left=min(shown(e.average, e.average.mean_uv)[0][0] for _, e, _ in traces))
    _scale_bar(axes, axes.get_xlim()[1], zeros[-1], size, 1, unit)


def draw_amplitudes(axes: Axes, series: Series) -> None:
    for name, shape, colour in ("b", "o", TRACE), ("a", "s", MARK):
        points = [
            (math.log10(entry.stated.stimulus.strength or 1), wave)
            for entry in series.entries
            if (wave := entry.measures.waves.get(name))
        ]
        for log_strength, wave in points:
            fill = "white" if wave.doubtful else colour
            axes.plot(log_strength, wave.uv, shape, color=colour, mfc=fill, ms=3.5, mew=0.7)
        if points:
            at = points[-1][0], points[-1][1].uv
            axes.annotate(name, at, (5, -2), textcoords="offset points", color=colour)
    strengths = sorted(
        {e.stated.stimulus.strength or 1 for e in series.entries if e.measures.waves["b"]}
    )
    if fit := series.fit:
        fine = np.geomspace(strengths[0], strengths[fit.points - 1], 60)
        axes.plot(np.log10(fine), fit.at(fine), color=TRACE, linewidth=0.8, zorder=1)
    axes.set(xlabel=f"log {series.entries[0].stated.stimulus.unit}", ylabel="µV")
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))


def draw_array(axes: Axes, entries: Sequence[Entry]) -> None:
    side = math.ceil(math.sqrt(len(entries)))
    grid = [(float(n % side), -float(n // side)) for n in range(len(entries))]
    places = [place[:2] for place in hexagons(len(entries)) or ()] or grid
    size_uv = float(np.quantile([_size_uv(entry) for entry in entries], 0.9)) or 1.0
    scale = 0.7 / size_uv
    for entry, (x, y) in zip(entries, places, strict=True):
        values_uv = entry.average.mean_uv
        axes.plot(
            x + np.linspace(-0.42, 0.42, len(values_uv)), y + scale * values_uv, color=TRACE, lw=0.7
        )
    left, bottom = np.min(places, axis=0)
    time_ms = entries[0].average.time_ms
    _scale_bar(axes, left - 0.5, bottom - 0.8, size_uv, scale, "µV", "left")
    axes.plot([left - 0.5, left + 0.34], [bottom - 0.8] * 2, color=GREY, linewidth=0.8)
    axes.text(
        left - 0.08, bottom - 0.85, f"{np.ptp(time_ms):.0f} ms", color=GREY, ha="center", va="top"
    )
    axes.set_axis_off()


def _size_uv(entry: Entry) -> float:
    return float(np.ptp(np.nan_to_num(shown(entry.average, entry.average.mean_uv)[1])))


def _scale_bar(
    axes: Axes, x: float, y: float, size: float, scale: float, unit: str, side: str = "right"
) -> None:
    """A round length of under `size`."""
    power = 10 ** math.floor(math.log10(size))
    length = max(step * power for step in (0.5, 1, 2, 5) if step * power <= 0.8 * size)
    axes.plot([x, x], [y, y + scale * length], color=GREY, linewidth=1.0, clip_on=False)
    offset, at = (-2 if side == "right" else 2, 2), (x, y + scale * length)
    axes.annotate(
        f"{length:g} {unit}", at, offset, textcoords="offset points", color=GREY, ha=side, size=6
    )
