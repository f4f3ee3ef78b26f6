"""The report's figures, as titled panels that the PDF and the SVG files both draw."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from stream_filters.erg.hexagons import hexagons
from stream_filters.erg.results import Entry, Report
from viewers.report import comparisons, plots
from viewers.report.sheet import GREY, INK

MOST_PANELS = 128
_MOST_SPECTRA = 16
_EYE = re.compile(r"(?<![A-Za-z])(OD|OS|RE|LE)(?![A-Za-z])")
STYLE: dict[str, Any] = {
    "text.parse_math": False,  # Labels and markers are the user's text.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "ergline",
    "font.size": 7,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": GREY,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    **{
        f"{axis}tick.{name}": value
        for axis in "xy"
        for name, value in {"color": GREY, "major.size": 2.5, "major.width": 0.6}.items()
    },
}

Panel = tuple[str, Callable[[Axes], None]]


class Figure(NamedTuple):
    """`height` is a row's, in inches."""

    heading: str
    caption: str
    panels: Sequence[Panel]
    columns: int
    height: float


def first(items: Sequence[Any], most: int) -> tuple[Sequence[Any], str]:
    rest = f" These are the first {most} of {len(items)}; the CSV files hold them all."
    return items[:most], rest if len(items) > most else ""


def _grid(panels: int, tallest: float = 3.4) -> tuple[int, float]:
    if panels == 1 and tallest >= 3.4:
        return 1, 3.4
    columns, height = (2, 2.45) if panels <= 8 else (3, 1.8) if panels <= 30 else (4, 1.4)
    return columns, min(height, tallest)


def averages(report: Report) -> Figure:
    entries, rest = first([e for e in report.entries if e.measures.names], MOST_PANELS)
    caption = "The flash is at 0 ms. Dots mark the measured troughs and peaks."
    waves = [wave for entry in entries for wave in entry.measures.waves.values() if wave]
    for is_there, words in (
        (any(wave.doubtful for wave in waves), "An open mark, with ?, is doubtful."),
        (any(wave.by_hand for wave in waves), "A diamond, with *, was set by hand."),
        (any(e.stated.device for e in entries), "Crosses are the device's own marks."),
        (
            any(e.average.error_uv is not None for e in entries),
            "The band is ±1.96 standard errors of the mean.",
        ),
        (
            any(e.average.singles[1:] for e in entries),
            f"Faint lines are up to {plots.MOST_SINGLES} of the kept sweeps.",
        ),
        (
            any(e.kind == "flicker" and not e.is_finished for e in entries),
            "The mean flicker cycle is drawn three times.",
        ),
    ):
        caption += f" {words}" * is_there
    if any(entry.before for entry in entries):
        caption += " Grey is the trace before the DFT notch."
    elif any(entry.unsubtracted for entry in entries):
        caption += " Grey is the flashed eye before the other was subtracted."

    # The channels of a condition share a scale, so that one with no response looks flat.
    scales: dict[tuple[str, str], list[float]] = {}
    for entry in entries:
        if (entry.kernel or entry.average.condition) and any(entry.measures.waves.values()):
            scales.setdefault((entry.file, entry.average.condition), []).extend(plots.extent(entry))
    columns, height = _grid(len(entries))
    panels = []
    for entry in entries:
        values = [*plots.extent(entry), *scales.get((entry.file, entry.average.condition), [])]
        draw = partial(plots.draw_average, entry=entry, limits_uv=(min(values), max(values)))
        panels.append((report.title(entry), partial(draw, roomy=columns < 3)))
    return Figure("Averages", caption + rest, panels, columns, height)


def eyes(report: Report) -> Figure:
    pairs: dict[str, dict[str, Entry]] = {}
    for entry in report.entries:
        if entry.stated.eye and entry.is_flashed and entry.measures.names and not entry.kernel:
            file = entry.file * (len(report.files) > 1)
            names = (
                _EYE.sub("", n).strip(" _-")
                for n in (entry.average.channel, entry.average.condition)
            )
            channel, condition = names
            if entry.average.unsubtracted:
                channel = "other eye subtracted"
            elif not entry.is_finished:
                channel = ""
            title = " · ".join(filter(None, [file, condition, channel]))
            pairs.setdefault(title or "both eyes", {})[entry.stated.eye] = entry
    groups = {title: dict(sorted(pair.items())) for title, pair in pairs.items()}
    return _overlays("The two eyes", "Each eye's response to its own flash.", groups)


def visits(report: Report) -> Figure:
    groups: dict[str, dict[str, Entry]] = {}
    for entry in filter(report.is_comparable, report.marked):
        if entry.measures.names and entry.is_flashed and entry.stated.part != "hexagon":
            title = " · ".join(filter(None, [entry.subject, entry.name]))
            groups.setdefault(title, {})[entry.file] = entry
    return _overlays("Repeated visits", "The same channel and condition in each file.", groups)


def _overlays(heading: str, caption: str, groups: dict[str, dict[str, Entry]]) -> Figure:
    chosen, rest = first([item for item in groups.items() if len(item[1]) > 1], MOST_PANELS)
    columns, height = _grid(len(chosen), 2.2)
    panels = [
        (title, partial(comparisons.draw_overlay, entries=group, roomy=columns < 3))
        for title, group in chosen
    ]
    return Figure(heading, caption + rest, panels, columns, height)


def series(report: Report) -> Figure:
    chosen, rest = first(report.series, MOST_PANELS // 2)
    panels: list[Panel] = []
    for one in chosen:
        title = " · ".join([*[one.entries[0].file] * (len(report.files) > 1), one.title])
        panels.append((title, partial(comparisons.draw_series_traces, series=one)))
        panels.append(
            ("Amplitude against strength", partial(comparisons.draw_amplitudes, series=one))
        )
    caption = (
        "The weakest flash is at the top. The curve is the Naka-Rushton fit of the dark-adapted "
        "b-wave, up to its first plateau. Open marks are doubtful."
    )
    return Figure("Intensity series", caption + rest, panels, 2, 3.1)


def multifocal(report: Report) -> Figure:
    panels = [
        (field.file, partial(comparisons.draw_array, entries=field.hexagons))
        for field in report.multifocal[:MOST_PANELS]
    ]
    caption = "The traces in the file's order, row by row from the top left, on one scale."
    if not all(hexagons(len(field.hexagons)) for field in report.multifocal):
        caption += " Where they fill no hexagon, their places in the visual field are not known."
    return Figure("Multifocal array", caption, panels, 1, 5.2)


def rings(report: Report) -> Figure:
    panels = [
        (field.file, partial(comparisons.draw_rings, rings=field.rings))
        for field in report.multifocal[:MOST_PANELS]
        if field.rings
    ]
    return Figure("Ring means", "Ring 1 is the middle hexagon.", panels, 2, 2.8)


def oscillations(report: Report) -> Figure:
    found = [entry for entry in report.entries if entry.measures.ops and entry.measures.ops.sum_uv]
    entries, rest = first(found, MOST_PANELS)
    columns, height = _grid(len(entries), 1.9)
    panels = [
        (report.title(entry), partial(plots.draw_oscillations, entry=entry, roomy=columns < 3))
        for entry in entries
    ]
    caption = "75 to 300 Hz, with no phase shift. Each is measured from the trough before it."
    if any(not entry.measures.names for entry in entries):
        caption += " A device's OP channel keeps the device's own band."
    return Figure("Oscillatory potentials", caption + rest, panels, columns, height)


def spectra(report: Report) -> Figure:
    pooled = sum(len(one.labels) for one in report.spectra) > _MOST_SPECTRA
    panels: list[Panel] = []
    for one in report.spectra:
        file = f"{one.file} · " if len(report.spectra) > 1 else ""
        parts = [(label, slice(i, i + 1)) for i, label in enumerate(one.labels)]
        if pooled and len(parts) > 1:
            parts = [(f"median of {len(parts)}", slice(None))]
        for title, channels in parts:
            after = None if one.after is None else one.after[:, channels]
            draw = partial(
                plots.draw_spectra, hz=one.hz, before=one.before[:, channels], after=after
            )
            panels.append((file + title, draw))
    words = "Spectra", "No filter was applied."
    if any(one.after is not None for one in report.spectra):
        words = "Spectra before and after", "Red is before cleaning, and blue is after it."
    return Figure(*words, panels[:MOST_PANELS], *_grid(len(panels), 1.9))


FIGURES = (averages, eyes, visits, series, multifocal, rings, oscillations, spectra)
