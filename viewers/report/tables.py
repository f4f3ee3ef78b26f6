"""The report's tables, as headers and rows of text."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stream_filters.erg import Measures, Wave
from stream_filters.erg.kinds import title
from stream_filters.erg.results import Entry, Report
from stream_filters.model.findings import listed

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

    kinds: dict[tuple[str, ...], list[Entry]] = {}
    for entry in entries:
        kinds.setdefault(entry.measures.names, []).append(entry)
    counted = any(not entry.is_finished for entry in entries)
    for names, alike in kinds.items():
        names = tuple(n for n in names if n != "phnr" or any(e.measures.waves[n] for e in alike))
        rows = []
        for entry in alike:
            for label, measures in _stages(report, entry):
                cells = [cell for name in names for cell in _wave(measures.waves.get(name))]
                if measures.b_from == "baseline":
                    cells[2] += " †"
                cells += [number(measures.b_a_ratio)] * ("a" in names)
                cells += _wave(measures.harmonic)[:1] * ("flicker" in names)
                kept = [str(entry.average.kept)] * counted
                rows.append([label, *kept, *cells, number(measures.noise_uv)])
        header = [head for name in names for head in _heads(name)]
        header += ["b:a"] * ("a" in names) + ["1st harmonic µV"] * ("flicker" in names)
        if names:
            yield Table(["Trace", *["Sweeps"] * counted, *header, "Noise µV"], rows)


def device_table(report: Report, entries: Sequence[Entry]) -> Table:
    def both(entry: Entry, name: str) -> list[str]:
        wave, device = entry.measures.waves.get(name), entry.stated.device
        uv, ms = device.get(f"{name}_uv"), device.get(f"{name}_ms")
        return [
            f"{number(wave.uv)} at {wave.ms:.1f}" if wave else NONE,
            NONE if ms is None else f"{number(uv)} at {ms:.1f}",
        ]

    rows = [
        [report.title(entry), ", ".join(map(title, names)), *[*cells, "", ""][:4]]
        for entry in entries
        if entry.stated.device and (names := entry.measures.names[:2])
        for cells in [[cell for name in names for cell in both(entry, name)]]
    ]
    return Table(["Trace", "Waves", *["Ours µV at ms", "Device's"] * 2], rows, 2)


def series_table(report: Report) -> Table:
    rows = [
        [
            " · ".join([*[series.entries[0].file] * (len(report.files) > 1), series.title]),
            number(fit.vmax_uv) + " ?" * fit.doubtful,
            f"{fit.k:.3g} {series.entries[0].stated.stimulus.unit}",
            f"{fit.n:.2f}",
            str(fit.points),
            number(fit.rms_uv),
        ]
        for series in report.series
        if (fit := series.fit)
    ]
    return Table(["Series", "Vmax µV", "K", "n", "Strengths fitted", "Misfit µV RMS"], rows)


def ring_table(report: Report) -> Table:
    rows = [
        [
            report.title(ring),
            *(cell for wave in ring.trough_and_peak for cell in _wave(wave)),
            *map(number, ring.densities),
        ]
        for field in report.multifocal
        for ring in field.rings
    ]
    return Table(["Ring", *_heads("n1"), *_heads("p1"), "N1 nV/deg²", "P1 nV/deg²"], rows)


def flags(wave: Wave) -> str:
    return " *" * wave.by_hand + " ?" * wave.doubtful


def _heads(name: str) -> list[str]:
    if name == "flicker":
        return ["Flicker µV", "Peak ms"]
    return [f"{title(name)} µV", f"{title(name).removesuffix('-wave')} ms"]


def oscillation_table(report: Report, entries: Sequence[Entry]) -> Table:
    rows = [
        [
            name,
            *(f"{number(w.uv)} at {w.ms:.1f}{flags(w)}" if w else NONE for w in ops.waves),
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
    name = report.title(entry)
    if entry.before:
        return [(f"{name}, before", entry.before.measures), (f"{name}, after", entry.measures)]
    return [(name, entry.measures)]


def _wave(wave: Wave | None) -> list[str]:
    if wave is None:
        return [NONE, NONE]
    return [_amplitude(wave.uv, wave.interval_uv) + flags(wave), f"{wave.ms:.1f}"]


def _amplitude(uv: float | None, interval_uv: tuple[float, float] | None) -> str:
    if uv is None or interval_uv is None:
        return NONE
    if math.isnan(half := interval_uv[1] - uv):
        return number(uv)
    return f"{number(uv)} ± {half:.{len(number(uv).partition('.')[2][:4]) + (half < uv / 200)}f}"
