"""Puts a report's sections in order."""

import io
from collections.abc import Sequence
from typing import Any

from matplotlib import style
from matplotlib.backends.backend_pdf import PdfPages

from viewers.report import plots, tables
from viewers.report.content import Entry, Report, Spectra
from viewers.report.sheet import GREY, INK, Sheet

MOST_PANELS = 128
MOST_ROWS = 512
_MOST_SPECTRA = 16
_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # Labels and markers are the user's text.
    "pdf.fonttype": 42,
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


def render(report: Report, maker: str) -> bytes:
    """The PDF. `maker` names the program and its version."""
    file = io.BytesIO()
    about = {"Title": "ERG report", "Creator": maker}
    with style.context(["default", _STYLE]), PdfPages(file, metadata=about) as pdf:
        sheet = Sheet(pdf, f"{maker} · for research only, not a medical device")
        sheet.title("ERG report", ", ".join(report.files))
        sheet.heading("Warnings")
        for warning in report.warnings:
            sheet.paragraph(warning, bullet=plots.MARK)
        _averages(sheet, report)
        _measures(sheet, report)
        _oscillations(sheet, report)
        if report.repeated:
            sheet.heading(
                "Repeatability",
                "CV is each target's standard deviation over its mean, averaged over the targets. "
                "ICC is the one-way random, single-measure intraclass correlation.",
            )
            sheet.table(*tables.repeatability_table(report))
        _spectra(sheet, report)
        sheet.heading("Settings")
        for name, settings in report.settings.items():
            sheet.table([name, ""], list(settings.items()), words=2)
        sheet.turn()
    return file.getvalue()


def _grid(panels: int) -> tuple[int, float]:
    """Columns, and the height of a row in inches."""
    if panels == 1:
        return 1, 3.4
    return (2, 2.45) if panels <= 8 else (3, 1.8) if panels <= 30 else (4, 1.4)


def _first(entries: Sequence[Entry], most: int) -> tuple[Sequence[Entry], str]:
    rest = f" These are the first {most} of {len(entries)}; the CSV files hold them all."
    return entries[:most], rest if len(entries) > most else ""


def _averages(sheet: Sheet, report: Report) -> None:
    entries, rest = _first(report.entries, MOST_PANELS)
    caption = "The flash is at 0 ms. Dots mark the measured troughs and peaks."
    if any(entry.average.error_uv is not None for entry in entries):
        caption += " The band is ±1.96 standard errors of the mean."
    if any(entry.kind == "flicker" and not entry.is_finished for entry in entries):
        caption += " The mean flicker cycle is drawn three times."
    if any(entry.before for entry in entries):
        caption += " Grey is the trace before the DFT notch."
    elif any(entry.unsubtracted for entry in entries):
        caption += " Grey is the flashed eye before the other was subtracted."
    sheet.heading("Averages", caption + rest)

    # The channels of a condition share a scale, so that one with no response looks flat.
    scales: dict[tuple[str, str], list[float]] = {}
    for entry in entries:
        measures = entry.measures
        if (entry.kernel or not entry.is_finished) and (
            measures.a or measures.b or measures.flicker
        ):
            scales.setdefault((entry.file, entry.average.condition), []).extend(plots.extent(entry))
    columns, height = _grid(len(entries))
    panels = sheet.panels([report.title(entry) for entry in entries], columns, height)
    for axes, entry in zip(panels, entries, strict=True):
        values = [*plots.extent(entry), *scales.get((entry.file, entry.average.condition), [])]
        plots.draw_average(axes, entry, (min(values), max(values)), roomy=columns < 3)


def _measures(sheet: Sheet, report: Report) -> None:
    entries, rest = _first(report.entries, MOST_ROWS)
    sheet.heading(
        "Measures",
        "Amplitudes have their 95% confidence interval. A dash is a wave that is absent or lost in "
        "the noise. Noise is peak to peak, over up to 100 ms with no response." + rest,
    )
    for table in (
        *tables.wave_tables(report, entries),
        tables.subtraction_table(report, entries),
        tables.note_table(report, entries, most_named=12),
    ):
        if table.rows:
            sheet.table(*table)


def _oscillations(sheet: Sheet, report: Report) -> None:
    found = [entry for entry in report.entries if entry.measures.ops and entry.measures.ops.sum_uv]
    entries, rest = _first(found, MOST_PANELS)
    if not entries:
        return
    sheet.heading(
        "Oscillatory potentials",
        "75 to 300 Hz, with no phase shift. Each is measured from the trough before it." + rest,
    )
    columns, height = _grid(max(2, len(entries)))
    panels = sheet.panels([report.title(entry) for entry in entries], columns, min(height, 1.9))
    for axes, entry in zip(panels, entries, strict=True):
        plots.draw_oscillations(axes, entry, roomy=columns < 3)
    sheet.table(*tables.oscillation_table(report, entries))


def _spectra(sheet: Sheet, report: Report) -> None:
    pooled = sum(len(spectra.labels) for spectra in report.spectra) > _MOST_SPECTRA
    panels: list[tuple[str, Spectra, slice]] = []
    for spectra in report.spectra:
        file = f"{spectra.file} · " if len(report.files) > 1 else ""
        if pooled and len(spectra.labels) > 1:
            panels.append((f"{file}median of {len(spectra.labels)}", spectra, slice(None)))
        else:
            panels += [(file + c, spectra, slice(i, i + 1)) for i, c in enumerate(spectra.labels)]
    panels = panels[:MOST_PANELS]
    if any(spectra.after is not None for spectra in report.spectra):
        sheet.heading("Spectra before and after", "Red is before cleaning, and blue is after it.")
    else:
        sheet.heading("Spectra", "No filter was applied.")
    columns, height = _grid(max(2, len(panels)))
    titles = [title for title, _, _ in panels]
    for axes, (_, spectra, channels) in zip(
        sheet.panels(titles, columns, min(height, 1.9)), panels, strict=True
    ):
        after = None if spectra.after is None else spectra.after[:, channels]
        plots.draw_spectra(axes, spectra.hz, spectra.before[:, channels], after)
