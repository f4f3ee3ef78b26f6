"""The report's CSV files. A measure that could not be made is an empty cell."""

import itertools
import math
from collections.abc import Iterator

from acquisition.formats.csv_text import Cell, as_csv
from stream_filters.erg import Measures, Wave
from stream_filters.erg.results import Entry, Report


def numbers(measures: Measures) -> dict[str, float | None]:
    """Every measure under its column's name."""
    ops = measures.ops
    low, high = (ops and ops.sum_interval_uv) or (None, None)
    waves = measures.waves
    # The columns of a and b are also those of a kernel's N1 and P1.
    columns = _wave("a", waves.get("a") or waves.get("n1"))
    columns |= _wave("b", waves.get("b") or waves.get("p1"))
    for order in range(4):
        columns |= _wave(f"o{order + 1}", ops.waves[order] if ops else None)
    columns |= {
        "op_sum_uv": ops.sum_uv if ops else None,
        "op_sum_low_uv": low,
        "op_sum_high_uv": high,
    }
    columns |= _wave("flicker", waves.get("flicker")) | _wave("harmonic1", measures.harmonic)
    columns |= {"noise_uv": measures.noise_uv} | _wave("phnr", None)
    for name in measures.names:
        columns |= _wave(name, waves[name])
    return columns


def measure_rows(report: Report) -> list[dict[str, Cell]]:
    rows = [_measures(entry) for entry in report.entries]
    last = ["subject", "file", "notes"]
    header = [*dict.fromkeys(name for row in rows for name in row if name not in last), *last]
    return [{name: _known(row.get(name)) for name in header} for row in rows]


def _known(value: Cell) -> Cell:
    return None if isinstance(value, float) and math.isnan(value) else value


def measures_csv(report: Report) -> str:
    rows = measure_rows(report)
    return as_csv(list(rows[0]), (list(row.values()) for row in rows))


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
    return as_csv(header, rows())


def repeatability_csv(report: Report) -> str:
    header = ["group", "measure", "targets", "values", "mean", "cv_percent", "icc"]
    rows: list[list[Cell]] = [
        [
            *(group, measure, figures.targets, figures.values, figures.mean),
            *(figures.cv_percent, figures.icc, *(figures.icc_interval or (None, None))),
        ]
        for group, measure, figures in report.repeated
    ]
    return as_csv([*header, "icc_low", "icc_high"], rows)


def findings_csv(report: Report) -> str:
    header = "code", "severity", "channel", "condition", "at_s", "file", "text"
    return as_csv(header, ([getattr(one, name) for name in header] for one in report.findings))


def series_csv(report: Report) -> str:
    header = ["channel", "eye", "vmax_uv", "k", "log_k", "n", "strength_unit", "strengths"]
    rows: list[list[Cell]] = []
    for series in report.series:
        first, fit = series.entries[0], series.fit
        if fit:
            rows.append(
                [
                    *(first.channel_family, first.stated.eye),
                    *(fit.vmax_uv, fit.k, math.log10(fit.k), fit.n, first.stated.stimulus.unit),
                    *(fit.points, fit.rms_uv, "fit" * fit.doubtful, first.file),
                ]
            )
    return as_csv([*header, "rms_uv", "doubtful", "file"], rows)


def rings_csv(report: Report) -> str:
    waves = "n1_uv", "n1_ms", "p1_uv", "p1_ms", "b_from", "doubtful", "by_hand"
    rows: list[dict[str, Cell]] = [
        {
            "ring": number,
            **{name: row.get(name) for name in waves},
            **_densities(ring),
            "file": field.file,
        }
        for field in report.multifocal
        for number, ring in enumerate(field.rings, 1)
        for row in [_measures(ring)]
    ]
    return as_csv(list(rows[0]), (list(row.values()) for row in rows))


def _densities(entry: Entry) -> dict[str, Cell]:
    n1, p1 = entry.densities
    return {"area_deg2": entry.stated.area_deg2, "n1_nv_per_deg2": n1, "p1_nv_per_deg2": p1}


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
    row |= dict(itertools.takewhile(lambda item: item[0] != "phnr_uv", measured.items()))
    row |= {"flicker_hz": average.flicker_hz, **measured}
    measures, stated, stimulus = entry.measures, entry.stated, entry.stated.stimulus
    row |= {
        "b_from": measures.b_from,
        "b_a_ratio": measures.b_a_ratio,
        "doubtful": " ".join(n for n, w in measures.waves.items() if w and w.doubtful) or None,
        "by_hand": ", ".join(entry.by_hand) or None,
        "eye": stated.eye,
        "step": stated.step,
        "strength": stimulus.strength,
        "strength_unit": None if stimulus.strength is None else stimulus.unit,
        "background": stimulus.background,
        "adaptation": stimulus.adaptation,
    }
    if stated.area_deg2:
        row |= _densities(entry)
    row |= {f"device_{name}": value for name, value in stated.device.items()}
    if entry.unsubtracted:
        row["noise_unsubtracted_uv"] = entry.unsubtracted.measures.noise_uv
    if entry.before:
        row |= {f"before_{name}": value for name, value in numbers(entry.before.measures).items()}
    return row | {"subject": entry.subject, "file": entry.file, "notes": "; ".join(entry.notes)}
