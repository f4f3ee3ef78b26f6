"""Reads averaged traces: another system's export, or a table with one in each column."""

import contextlib
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from acquisition.formats import ReadOptions, format_of, open_recording, read_export, read_traces
from acquisition.formats.exports.traces import Export, Trace
from acquisition.formats.table import Table
from acquisition.model.errors import UserError
from acquisition.model.findings import FindingLog, emit, emit_all
from acquisition.model.signals import Floats
from acquisition.model.units import microvolts_per
from acquisition.settings.definitions import ReportSettings
from stream_filters.erg import Average
from stream_filters.erg.artefacts import clipped
from stream_filters.erg.average import BASELINE_MS, baseline_span
from stream_filters.erg.dft_notch import size_without_mains_uv
from stream_filters.erg.flicker import flicker_rate_hz
from stream_filters.erg.results import Spectra
from stream_filters.erg.spectrum import density
from stream_filters.markers import MarkerRules
from stream_filters.model.findings import Finding, listed
from stream_filters.stage import LARGEST_UV
from stream_filters.stated import OPS, Stated
from stream_filters.stimulus import Stimulus

_FEWEST_ROWS = 8
_LONGEST_S = 60.0
_LONGEST_UNASKED_S = 1.1
_LATEST_START_S = 1.0
_LONGEST_KERNEL_MS = 135.0
_LARGEST_KERNEL_UV = 5.0
_HEXAGON_COUNTS = (37, 61, 103, 241)
_EYES = {"RE": "OD", "LE": "OS"}


class FinishedTraces(NamedTuple):
    """`mains_hz` is None unless it is stated. `methods` are lines for the report's settings."""

    averages: list[Average]
    stated: list[Stated]
    spectra: list[Spectra]
    mains_hz: float | None
    methods: dict[str, str]


def load_traces(path: Path, name: str, settings: ReportSettings) -> FinishedTraces | None:
    """None if the file is a continuous recording."""
    if found := read_export(path, settings):
        format_name, export = found
        settings.check_for_traces(f" The {format_name} {path} holds finished traces.")
        if settings.unit:
            emit("unused-setting", f"The {format_name} states its unit, so --unit is ignored.")
    elif settings.traces or _is_table_of_traces(path, settings):
        format_name, export = "table", _table(path, settings, settings.unit)
    else:
        return None
    averages = [_average(path, trace, settings) for trace in export.traces]
    stated = [trace.stated for trace in export.traces]
    if not settings.kind and not any(one.kind for one in stated) and _look_like_kernels(averages):
        text = "The traces are taken as multifocal kernels. If they are not, add --kind flash."
        emit("layout-assumed", text)
        stated = [replace(one, kind="kernel") for one in stated]
    names = [" · ".join(filter(None, [a.channel, a.condition])) for a in averages]
    cut = {
        name: trace
        for name, trace in zip(names, export.traces, strict=True)
        if clipped(
            np.where(np.abs(trace.uv) <= LARGEST_UV, trace.uv, np.nan)[None], np.array([np.nan])
        )[0]
    }
    text = (
        f"Clipping in {listed([*cut])}: the trace is cut off flat. Its measures are unsafe, and a "
        "notch turns clipped hum into false waves."
    )
    emit_all(
        Finding.of("clipping", text, channel=trace.channel, condition=trace.condition or None)
        for trace in cut.values()
    )
    first_ms, last_ms = min(a.time_ms[0] for a in averages), max(a.time_ms[-1] for a in averages)
    rates = listed([*dict.fromkeys(f"{a.rate_hz:.4g}" for a in averages)])
    start = f"the last {BASELINE_MS:g} ms before the flash" if first_ms < 0 else "the first 2 ms"
    return FinishedTraces(
        averages,
        stated,
        [Spectra(name, tuple(names), *spectra(averages), None)],
        export.mains_hz if settings.mains == "auto" else float(settings.mains),
        {
            "format": format_name,
            "traces": f"{len(names)}, from {first_ms:g} to {last_ms:g} ms at {rates} Hz",
            "baseline": f"the mean of {start}; for flicker, of the whole trace",
        },
    )


def spectra(averages: list[Average]) -> tuple[Floats, Floats]:
    """Frequencies, and each trace's power at them, although traces differ in length and rate."""
    each = [density(average.mean_uv[:, None], average.rate_hz) for average in averages]
    hz = max((own for own, _ in each), key=lambda own: (round(own[-1]), len(own)))
    return hz, np.column_stack([np.interp(hz, own, power[:, 0], right=0) for own, power in each])


def _is_table_of_traces(path: Path, settings: ReportSettings) -> bool:
    """A table with no triggers is one if it starts before time 0, or is too short for sweeps."""
    if settings.continuous_flags or settings.triggers:
        return False
    if format_of(path, settings) is not Table:
        return False
    # A fault is told when the file is read in earnest, after the warnings that lead up to it.
    is_traces = False
    with FindingLog(silent=True).collecting(), contextlib.suppress(UserError):
        table, first_s = open_recording(path, settings), None
        for block in table.blocks():
            first_s = block.stamps[0] if first_s is None else first_s
            if block.stamps[-1] - first_s > (_LONGEST_S if first_s < 0 else _LONGEST_UNASKED_S):
                return False
        is_traces = not (table.info.trigger or any(table.markers.values()))
    if is_traces:
        text = f"{path.name} is taken as averaged traces. If it is a recording, add --triggers."
        emit("layout-assumed", text)
    return is_traces


def _table(path: Path, reading: ReadOptions, unit: str | None) -> Export:
    time_s, labels, values_uv = read_traces(path, reading)
    if time_s[0] >= _LATEST_START_S:
        text = "The times are a clock's, so time counts from the first row, as the flash."
        emit("timing-assumed", text)
        time_s = np.round(time_s - time_s[0], 9)
    values_uv = values_uv * (microvolts_per(unit or "") or 1)
    rules, traces = MarkerRules(), []
    for label, uv in zip(labels, values_uv.T, strict=True):
        eye = rules.eye(
            re.sub(r"(?<![A-Za-z])(RE|LE)(?![A-Za-z])", lambda m: f" {_EYES[m[0]]} ", label)
        )
        stated = Stated(replace(Stimulus.from_words(label.replace("_", " ")), eye=None), eye)
        traces.append(Trace(label, "", 1000 * time_s, uv, stated))
    return Export(traces)


def _look_like_kernels(averages: list[Average]) -> bool:
    """Multifocal kernels are short, and either tiny or as many as a stimulus has hexagons."""
    if any(average.time_ms[-1] > _LONGEST_KERNEL_MS for average in averages):
        return False
    size_uv = np.median([size_without_mains_uv(average) for average in averages])
    return bool(size_uv < _LARGEST_KERNEL_UV or len(averages) in _HEXAGON_COUNTS)


def _average(path: Path, trace: Trace, settings: ReportSettings) -> Average:
    time_ms, trace_uv = _even(path, trace.time_ms, trace.uv)
    known = np.flatnonzero(np.isfinite(trace_uv))
    if len(known) >= _FEWEST_ROWS:  # Columns of one table may differ in length.
        time_ms, trace_uv = time_ms[known[0] : known[-1] + 1], trace_uv[known[0] : known[-1] + 1]
    flicker_hz = settings.flicker_hz or trace.stated.stimulus.flicker_hz
    if settings.kind or trace.stated.kind == OPS:
        flicker_hz = None
    elif not (flicker_hz or trace.stated.kind) and np.isfinite(trace_uv).all():
        flicker_hz = flicker_rate_hz(time_ms, trace_uv)
    zero = trace_uv if flicker_hz else trace_uv[baseline_span(time_ms)]
    zeroed_uv = trace_uv - zero.mean()
    return Average(trace.channel, trace.condition, time_ms, zeroed_uv, flicker_hz=flicker_hz)


def _even(path: Path, time_ms: Floats, traces_uv: Floats) -> tuple[Floats, Floats]:
    """Check the time axis, and take inf as missing."""
    if len(time_ms) < _FEWEST_ROWS:
        raise UserError(f"{path} has {len(time_ms)} rows; a trace needs {_FEWEST_ROWS} or more.")
    steps_ms = np.diff(time_ms)
    if (span_s := (time_ms[-1] - time_ms[0]) / 1000) > _LONGEST_S:
        raise UserError(
            f"{path} spans {span_s:g} s, too long for averaged traces. If its times are in ms, add "
            "--time-unit ms; if it is a recording, leave out --traces."
        )
    usual_ms = np.median(steps_ms)
    if (uneven := np.flatnonzero(~(np.abs(steps_ms - usual_ms) < 0.55 * usual_ms))).size:
        before_ms, after_ms = time_ms[uneven[0] : uneven[0] + 2]
        raise UserError(
            f"The times of {path} step from {before_ms:g} to {after_ms:g} ms. Traces need even "
            "steps, with each trace in a column of its own."
        )
    return time_ms, np.where(np.abs(traces_uv) <= LARGEST_UV, traces_uv, np.nan)
