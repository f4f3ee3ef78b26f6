"""The report's CSV files. A measure that could not be made is an empty cell."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence

from acquisition.model.text import printable, to_cell
from stream_filters.erg import Measures, Wave
from viewers.report.content import Entry, Report

Cell = str | int | float | None


def numbers(measures: Measures) -> dict[str, float | None]:
    """Every measure under its column's name."""
    ops = measures.ops
    low, high = (ops and ops.sum_interval_uv) or (None, None)
    columns = _wave("a", measures.a) | _wave("b", measures.b)
    for order in range(4):
        columns |= _wave(f"o{order + 1}", ops.waves[order] if ops else None)
    columns |= {
        "op_sum_uv": ops.sum_uv if ops else None,
        "op_sum_low_uv": low,
        "op_sum_high_uv": high,
    }
    columns |= _wave("flicker", measures.flicker) | _wave("harmonic1", measures.harmonic)
    return columns | {"noise_uv": measures.noise_uv}


def measure_rows(report: Report) -> list[dict[str, Cell]]:
    rows = [_measures(entry) for entry in report.entries]
    last = ["file", "notes"]
    header = [*dict.fromkeys(name for row in rows for name in row if name not in last), *last]
    return [{name: row.get(name) for name in header} for row in rows]


def measures_csv(report: Report) -> str:
    rows = measure_rows(report)
    return _csv(list(rows[0]), (list(row.values()) for row in rows))


def averages_csv(report: Report) -> str:
    """A row for each sample, because flashes, flicker and files each have their own times."""

    def rows() -> Iterator[list[Cell]]:
        for entry in report.entries:
            average = entry.average
            blank = [None] * len(average.time_ms)
            errors = blank if average.error_uv is None else average.error_uv.tolist()
            before = entry.before.average.mean_uv.tolist() if entry.before else blank
            for sample in zip(average.time_ms, average.mean_uv, errors, before, strict=True):
                yield [average.channel, average.condition, *sample[: 3 + notched], entry.file]

    notched = any(entry.before for entry in report.entries)
    header = [
        "channel",
        "condition",
        "time_ms",
        "mean_uv",
        "se_uv",
        *["before_uv"] * notched,
        "file",
    ]
    return _csv(header, rows())


def repeatability_csv(report: Report) -> str:
    header = ["group", "measure", "targets", "values", "mean", "cv_percent", "icc"]
    rows: list[list[Cell]] = [
        [
            *(group, measure, figures.targets, figures.values, figures.mean),
            *(figures.cv_percent, figures.icc, *(figures.icc_interval or (None, None))),
        ]
        for group, measure, figures in report.repeated
    ]
    return _csv([*header, "icc_low", "icc_high"], rows)


def _wave(name: str, wave: Wave | None) -> dict[str, float | None]:
    values = (wave.uv, wave.ms, *wave.interval_uv) if wave else (None,) * 4
    return dict(
        zip((f"{name}_{end}" for end in ("uv", "ms", "low_uv", "high_uv")), values, strict=True)
    )


def _measures(entry: Entry) -> dict[str, Cell]:
    average, measured = entry.average, numbers(entry.measures)
    row: dict[str, Cell] = {"channel": average.channel, "condition": average.condition}
    row |= {name: measured[name] for name in ("a_uv", "a_ms", "b_uv", "b_ms")}
    row["kind"] = entry.kind
    row["sweeps"] = None if entry.is_finished else average.kept
    row["rejected"] = None if entry.is_finished else sum(average.rejected.values())
    row |= {**measured, "flicker_hz": average.flicker_hz}
    if entry.kernel:
        row |= {**_wave("n1", entry.measures.a), **_wave("p1", entry.measures.b)}
    if entry.unsubtracted:
        row["noise_unsubtracted_uv"] = entry.unsubtracted.measures.noise_uv
    if entry.before:
        row |= {f"before_{name}": value for name, value in numbers(entry.before.measures).items()}
    return row | {"file": entry.file, "notes": "; ".join(entry.notes)}


def _csv(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    writer.writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue()


def _cell(value: Cell) -> str:
    if isinstance(value, str):
        return to_cell(
            value if value.isprintable() else "\n".join(map(printable, value.split("\n")))
        )
    if value is None or not math.isfinite(value):
        return ""
    return (
        f"{value + 0:.7g}"
        if abs(value) >= 1e-4
        else f"{round(value, 9) + 0:.9f}".rstrip("0").rstrip(".")
    )
