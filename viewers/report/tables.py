"""The report's tables, as headers and rows of text."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from stream_filters.erg import Measures, Wave
from viewers.report.content import Entry, Report, listed

NONE = "–"


class Table(NamedTuple):
    """The first `words` columns hold text, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1


def number(value: float | None) -> str:
    """Three figures, or whole units where there are more."""
    if value is None:
        return NONE
    return f"{value:.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def wave_tables(report: Report, entries: Sequence[Entry]) -> Iterator[Table]:
    """A table for each kind of response. With the DFT notch, each entry has two rows."""

    def table(kind: str, header: list[str], cells: Callable[[Measures], list[str]]) -> Table:
        rows = []
        counted = any(not entry.is_finished for entry in entries)
        for entry in (entry for entry in entries if entry.kind == kind):
            kept = [str(entry.average.kept)] * counted
            for name, measures in _stages(report, entry):
                rows.append([name, *kept, *cells(measures), number(measures.noise_uv)])
        return Table(["Trace", *["Sweeps"] * counted, *header, "Noise µV"], rows)

    def pair(measures: Measures) -> list[str]:
        return [*_wave(measures.a), *_wave(measures.b)]

    tables = (
        table("flash", ["a-wave µV", "a ms", "b-wave µV", "b ms"], pair),
        table("kernel", ["N1 µV", "N1 ms", "P1 µV", "P1 ms"], pair),
        table(
            "flicker",
            ["Flicker µV", "Peak ms", "1st harmonic µV"],
            lambda measures: [*_wave(measures.flicker), _wave(measures.harmonic)[0]],
        ),
    )
    return (table for table in tables if table.rows)


def oscillation_table(report: Report, entries: Sequence[Entry]) -> Table:
    rows = [
        [
            name,
            *(f"{number(wave.uv)} at {wave.ms:.1f}" if wave else NONE for wave in ops.waves),
            _amplitude(ops.sum_uv, ops.sum_interval_uv),
        ]
        for entry in entries
        for name, measures in _stages(report, entry)
        if (ops := measures.ops) and ops.sum_uv
    ]
    return Table(["Trace", *(f"O{order} µV at ms" for order in "1234"), "OP sum µV"], rows)


def subtraction_table(report: Report, entries: Sequence[Entry]) -> Table:
    rows = [
        [report.title(entry), *map(number, (alone.measures.noise_uv, entry.measures.noise_uv))]
        for entry in entries
        if (alone := entry.unsubtracted)
    ]
    return Table(["Trace", "Noise without subtraction µV", "Noise with it µV"], rows)


def note_table(report: Report, entries: Sequence[Entry], most_named: int) -> Table:
    """Traces with the same notes share a row."""
    titles: dict[str, list[str]] = {}
    for entry in entries:
        if notes := entry.notes:
            titles.setdefault("; ".join(notes), []).append(report.title(entry))
    rows = [[listed(names, most_named), notes] for notes, names in titles.items()]
    return Table(["Traces", "Notes"], rows, 2)


def repeatability_table(report: Report) -> Table:
    rows = [
        [
            group,
            measure,
            str(figures.targets),
            str(figures.values),
            number(figures.mean),
            f"{figures.cv_percent:.1f}",
            NONE if figures.icc is None else f"{figures.icc:.2f}",
            "{:.2f} to {:.2f}".format(*figures.icc_interval) if figures.icc_interval else NONE,
        ]
        for group, measure, figures in report.repeated
    ]
    header = ["Group", "Measure", "Targets", "Values", "Mean", "CV %", "ICC(1,1)", "95% interval"]
    return Table(header, rows, 2)


def _stages(report: Report, entry: Entry) -> list[tuple[str, Measures]]:
    title = report.title(entry)
    if entry.before:
        return [(f"{title}, before", entry.before.measures), (f"{title}, after", entry.measures)]
    return [(title, entry.measures)]


def _wave(wave: Wave | None) -> list[str]:
    return [_amplitude(wave.uv, wave.interval_uv), f"{wave.ms:.1f}"] if wave else [NONE, NONE]


def _amplitude(uv: float | None, interval_uv: tuple[float, float] | None) -> str:
    if uv is None or interval_uv is None:
        return NONE
    half = interval_uv[1] - uv
    return f"{number(uv)} ± {half:.{len(number(uv).partition('.')[2][:4]) + (half < uv / 200)}f}"
