"""Reads the averaged traces that another system exported, one in each column."""

import logging
from pathlib import Path

import numpy as np

from acquisition.formats import ReadOptions, read_traces
from acquisition.model.errors import UserError
from acquisition.model.signals import Floats
from acquisition.model.units import microvolts_per
from acquisition.report.recordings import Averaged
from acquisition.report.request import Request
from acquisition.run.settings import Settings
from stream_filters.erg import Average
from stream_filters.erg.artefacts import clipped
from stream_filters.erg.average import BASELINE_MS, baseline_span
from stream_filters.erg.dft_notch import likely_mains_hz, size_without_mains_uv
from stream_filters.erg.flicker import flicker_rate_hz
from stream_filters.erg.spectrum import density
from stream_filters.stage import LARGEST_UV
from viewers.report.content import Spectra, listed

log = logging.getLogger(__name__)

_FEWEST_ROWS = 8
_LONGEST_S = 60.0
_LONGEST_KERNEL_MS = 135.0
_LARGEST_KERNEL_UV = 20.0
_FEWEST_HEXAGONS = 19


def load_traces(path: Path, name: str, request: Request) -> Averaged:
    reading, options = ReadOptions.split(request.options)
    settings = Settings().with_options(options)
    time_s, labels, values_uv = read_traces(path, reading)
    time_ms, traces_uv = _even(path, 1000 * time_s, values_uv.T)
    if settings.unit:
        traces_uv = traces_uv * (microvolts_per(settings.unit) or 1)
    if cut := np.array(labels)[clipped(traces_uv, np.full(len(labels), np.nan))].tolist():
        log.warning(
            "Clipping in %s: the trace is cut off flat. Its measures are unsafe, and a notch turns "
            "clipped hum into false waves.",
            listed(cut),
        )
    averages = [
        _average(label, time_ms, row, request) for label, row in zip(labels, traces_uv, strict=True)
    ]
    flashes = [a for a in averages if not a.flicker_hz and np.isfinite(a.mean_uv).all()]
    if not request.dft_notch and (hum_hz := likely_mains_hz(flashes)):
        log.warning("The traces seem to hold hum at %g Hz. --dft-notch takes it out.", hum_hz)
    rate_hz = 1000 * (len(time_ms) - 1) / (time_ms[-1] - time_ms[0])
    hz, power = density(traces_uv.T, rate_hz)
    start = f"the last {BASELINE_MS:g} ms before the flash" if time_ms[0] < 0 else "the first 2 ms"
    return Averaged(
        averages,
        Spectra(name, labels, hz, power, None),
        None if settings.mains == "auto" else float(settings.mains),
        {
            "traces": f"{len(labels)}, from {time_ms[0]:g} to {time_ms[-1]:g} ms at {rate_hz:g} Hz",
            "baseline": f"the mean of {start}; for flicker, of the whole trace",
        },
    )


def look_like_kernels(averages: list[Average]) -> bool:
    """Multifocal kernels start at the flash, and are short, small and many: three signs will do."""
    time_ms = averages[0].time_ms
    signs = (
        time_ms[0] > -5,
        time_ms[-1] <= _LONGEST_KERNEL_MS,
        np.median([size_without_mains_uv(average) for average in averages]) < _LARGEST_KERNEL_UV,
        len(averages) >= _FEWEST_HEXAGONS,
    )
    return sum(map(bool, signs)) >= 3


def _average(label: str, time_ms: Floats, trace_uv: Floats, request: Request) -> Average:
    known = np.flatnonzero(np.isfinite(trace_uv))
    if len(known) >= _FEWEST_ROWS:  # Columns of one table may differ in length.
        time_ms, trace_uv = time_ms[known[0] : known[-1] + 1], trace_uv[known[0] : known[-1] + 1]
    flicker_hz = request.flicker_hz
    if not flicker_hz and not request.kind and np.isfinite(trace_uv).all():
        flicker_hz = flicker_rate_hz(time_ms, trace_uv)
    zero = trace_uv if flicker_hz else trace_uv[baseline_span(time_ms)]
    return Average(label, "", time_ms, trace_uv - zero.mean(), flicker_hz=flicker_hz)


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
