"""Gathers a report's content from the files that the user named."""

import contextlib
import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from acquisition.model.errors import UserError
from acquisition.report.groups import intensity_series, multifocal
from acquisition.report.measurer import Measurer
from acquisition.report.notch import notched
from acquisition.report.recordings import average_recording
from acquisition.report.request import Request
from acquisition.report.sheets import numbers
from acquisition.report.traces import load_traces
from acquisition.report.traces import spectra as trace_spectra
from stream_filters.erg import SweepSettings
from stream_filters.erg.dft_notch import MAINS_HZ, likely_mains_hz
from stream_filters.erg.oscillations import LOWEST_RATE_HZ
from stream_filters.erg.repeatability import repeatability
from stream_filters.stage import SettingError
from stream_filters.stated import OPS
from viewers.report.content import Entry, Measured, Repeated, Report

log = logging.getLogger(__name__)

_MOST_WARNINGS = 100
_REPEATED = (
    *("a_uv", "a_ms", "b_uv", "b_ms", "op_sum_uv"),
    *("flicker_uv", "flicker_ms", "harmonic1_uv", "phnr_uv"),
    *("p50_uv", "p50_ms", "n95_uv", "n95_ms", "p100_uv", "p100_ms"),
)


def build_report(request: Request) -> Report:
    try:
        sweep = replace(SweepSettings(*(request.sweep_ms or ())), reject_uv=request.reject_uv)
    except SettingError as error:
        raise UserError(str(error)) from error
    report = Report(_names(request.inputs))
    mains_hz = set()
    with _collecting() as warnings:
        measurer = Measurer(request, report.files)
        for path, name in zip(request.inputs, report.files, strict=True):
            warnings.file = name
            if len(request.inputs) > 1:
                log.info("Reading %s.", path)
            mains_hz.add(_add_file(report, path, name, request, sweep, measurer))
        for name, subject in zip(report.files, request.subjects or (), strict=False):
            report.settings[name]["subject"] = subject
        warnings.file = ""
        measurer.edits.check_all_used()
        if not request.dft_notch:
            _warn_of_hum(report, mains_hz)
        if len(request.inputs) > 1:
            report.repeated = _repeated(report, request.subjects)
            if not report.repeated:
                log.warning(
                    "There is no CV or ICC, as no channel and condition has a measure in two "
                    "recordings of one subject."
                )
    for text, files in warnings.files.items():
        everywhere = files in ([""], report.files)
        report.warnings.append(text if everywhere else f"{', '.join(files)}: {text}")
    return report


def _add_file(
    report: Report,
    path: Path,
    name: str,
    request: Request,
    sweep: SweepSettings,
    measurer: Measurer,
) -> float | None:
    """Gives the mains frequency, if the file states it."""
    finished = load_traces(path, name, request)
    averages, spectra, mains_hz, settings, stated = finished or average_recording(
        path, name, request, sweep, measurer.edits
    )
    entries: list[Entry] = []
    plain: dict[tuple[str | None, str], Measured] = {}
    for average, about in zip(averages, stated, strict=True):
        entry = measurer.entry(name, average, about)
        plain[average.channel, average.condition] = Measured(average, entry.measures)
        alone = plain.get((average.unsubtracted, average.condition))
        entries.append(replace(entry, unsubtracted=alone))
    rates_hz = [entry.average.rate_hz for entry in entries if entry.response == "flash"]
    if (rate_hz := min(rates_hz, default=LOWEST_RATE_HZ)) < LOWEST_RATE_HZ:
        log.warning(
            "A rate of %.0f Hz is too low for the ERG's band, which reaches 300 Hz. Peaks may be "
            "blunted, times are in steps of %.1f ms, and the OPs are withheld.",
            *(rate_hz, 1000 / rate_hz),
        )
    if request.dft_notch:
        entries, mains_hz = notched(entries, mains_hz, measurer)
        settings["DFT notch"] = f"{mains_hz:.4g} Hz"
        if finished:
            spectra = spectra._replace(after=trace_spectra([e.average for e in entries])[1])
    report.entries += entries
    report.series += intensity_series(entries)
    report.multifocal += filter(None, [multifocal(entries, measurer)])
    report.spectra.append(spectra)
    report.settings[name] = {"file": str(path), **settings, **measurer.settings(entries)}
    return mains_hz


def _warn_of_hum(report: Report, stated_hz: set[float | None]) -> None:
    """One verdict for all the finished traces, since a session has one mains frequency."""
    traces = [e.average for e in report.entries if e.is_finished and e.kind not in ("flicker", OPS)]
    choices = [hz for hz in stated_hz if hz] if None not in stated_hz else MAINS_HZ
    if hum_hz := likely_mains_hz(traces, choices):
        log.warning("The traces seem to hold hum at %g Hz. --dft-notch takes it out.", hum_hz)


def _names(paths: Sequence[Path]) -> list[str]:
    """File names, with as much more as tells them apart."""
    for names in [path.name for path in paths], [str(path) for path in paths]:
        if len(set(names)) == len(names):
            return names
    return [f"{path.name} ({number})" for number, path in enumerate(paths, 1)]


def _repeated(report: Report, subjects: Sequence[str] | None) -> list[Repeated]:
    """The targets are the subjects if there are several, or else the channels and conditions."""
    subject_of = dict(zip(report.files, subjects or [""] * len(report.files), strict=True))
    by_subject = len(set(subject_of.values())) > 1
    values: dict[tuple[str, str], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    # An eye with and without subtraction is one target, not two.
    twins = {(entry.average.unsubtracted, entry.average.condition) for entry in report.entries}
    for entry in report.entries:
        measured = numbers(entry.measures)
        for name in _REPEATED:
            if value := measured.get(name):
                if not by_subject and (entry.average.channel, entry.average.condition) not in twins:
                    values["all traces", name][entry.name].append(value)
                values[entry.name, name][subject_of[entry.file]].append(value)
    rows = [
        Repeated(group, name, figures)
        for (group, name), targets in values.items()
        if (figures := repeatability(list(targets.values())))
        and (group != "all traces" or figures.targets > 1)
    ]
    return sorted(rows, key=lambda row: row.group != "all traces")


class _Warnings(logging.Handler):
    """Each warning's text, with the files that it came from."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.file = ""
        self.files: dict[str, list[str]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if text not in self.files and len(self.files) >= _MOST_WARNINGS:
            text = "More warnings were shown in the terminal."
        if self.file not in (files := self.files.setdefault(text, [])):
            files.append(self.file)


@contextlib.contextmanager
def _collecting() -> Iterator[_Warnings]:
    handler, source = _Warnings(), logging.getLogger("acquisition")
    source.addHandler(handler)
    try:
        yield handler
    finally:
        source.removeHandler(handler)
