"""Puts a report's sections in order."""

import io
from dataclasses import replace

from matplotlib import style
from matplotlib.backends.backend_pdf import PdfPages

from stream_filters.erg.results import Report
from stream_filters.model.findings import Finding, describe, listed
from viewers.report import figures, plots, tables
from viewers.report.sheet import GREY, Sheet

MOST_ROWS = 512
MOST_FINDINGS = 100


def render(report: Report, maker: str) -> bytes:
    """The PDF. `maker` names the program and its version."""
    file = io.BytesIO()
    about = {"Title": "ERG report", "Creator": maker}
    with style.context(["default", figures.STYLE]), PdfPages(file, metadata=about) as pdf:
        sheet = Sheet(pdf, f"{maker} · for research only, not a medical device")
        sheet.title("ERG report", ", ".join(_file_names(report)))
        _findings(sheet, report)
        _draw(sheet, figures.multifocal(report))
        _draw(sheet, figures.rings(report))
        _list(sheet, tables.ring_table(report))
        _draw(sheet, figures.averages(report))
        _measures(sheet, report)
        _draw(sheet, figures.series(report))
        _list(sheet, tables.series_table(report))
        _draw(sheet, figures.eyes(report))
        _draw(sheet, figures.visits(report))
        _draw(sheet, figures.oscillations(report))
        _list(sheet, tables.oscillation_table(report, report.entries[:MOST_ROWS]))
        if report.repeated:
            sheet.heading(
                "Repeatability",
                "CV is each target's standard deviation over its mean, averaged over the targets. "
                "ICC is the one-way random, single-measure intraclass correlation.",
            )
            sheet.table(*tables.repeatability_table(report))
        _draw(sheet, figures.spectra(report))
        sheet.heading("Settings")
        for name, settings in report.settings.items():
            sheet.table([name, ""], list(settings.items()), words=2)
        sheet.turn()
    return file.getvalue()


def _file_names(report: Report) -> list[str]:
    parts = {session.name: [part.file for part in session.parts] for session in report.sessions}
    return [file for name in report.files for file in parts.get(name) or [name]]


def _findings(sheet: Sheet, report: Report) -> None:
    times_s: dict[tuple[str, str, str | None], list[str]] = {}
    for one in report.findings:
        if one.at_s is not None:
            times_s.setdefault((one.code, one.text, one.file), []).append(f"{one.at_s:.1f}")

    def timed(one: Finding) -> Finding:
        times = times_s.get((one.code, one.text, one.file))
        return replace(one, text=f"At {listed(times)} s: {one.text}") if times else one

    for severity, heading, colour in (
        ("error", "Data were lost", plots.MARK),
        ("warning", "Warnings", plots.MARK),
        ("info", "Notes", GREY),
    ):
        chosen = [timed(one) for one in report.findings if one.severity == severity]
        lines = describe(chosen, report.files)
        sheet.heading(heading)
        for line in lines[:MOST_FINDINGS]:
            sheet.paragraph(line, bullet=colour)
        if len(lines) > MOST_FINDINGS:
            sheet.paragraph(f"findings.csv has {len(lines) - MOST_FINDINGS} more.", color=GREY)


def _draw(sheet: Sheet, figure: figures.Figure) -> None:
    heading, caption, panels, columns, height = figure
    sheet.heading(heading, caption)
    titles = [title for title, _ in panels]
    for axes, (_, draw) in zip(sheet.panels(titles, columns, height), panels, strict=True):
        draw(axes)


def _list(sheet: Sheet, *some: tables.Table) -> None:
    for table in some:
        if table.rows:
            sheet.table(*table)


def _measures(sheet: Sheet, report: Report) -> None:
    entries, rest = figures.first(report.entries, MOST_ROWS)
    sheet.heading(
        "Measures",
        "Amplitudes have their 95% confidence interval. A dash is a wave that is absent or lost in "
        "the noise. ? is doubtful, * was set by hand, and † counts from the baseline, for lack of "
        "a trough. Noise is peak to peak, over up to 100 ms with no response." + rest,
    )
    _list(
        sheet,
        *tables.wave_tables(report, entries),
        tables.subtraction_table(report, entries),
        tables.note_table(report, entries, most_named=12),
    )
    sheet.heading("Beside the device's marks", "A device may count from the trace's own zero.")
    _list(sheet, tables.device_table(report, entries))
