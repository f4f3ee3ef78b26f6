"""Plays a whole recording into its sweeps, and gathers what the report says of it."""

import contextlib
import itertools
import logging
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from acquisition.formats.xdf.tail import read_log
from acquisition.model.errors import NoSamplesError, UserError
from acquisition.model.findings import FindingLog, emit, emit_all
from acquisition.model.signals import Block, Floats, Gap, Layout, LogRecord, Marker, Sink
from acquisition.run.offline import FileJob
from acquisition.run.playback import warn_of_late_markers
from acquisition.session import checks
from acquisition.session.files import SessionFiles
from acquisition.session.sweeps import SessionSweeps
from acquisition.settings.definitions import ReportSettings
from stream_filters import SubtractEyes
from stream_filters.erg import Average, SweepSettings
from stream_filters.erg.average import BASELINE_MS
from stream_filters.erg.results import Spectra
from stream_filters.erg.spectrum import MeanSpectrum
from stream_filters.model.findings import Finding
from stream_filters.model.session import Part
from stream_filters.passthrough import Passthrough
from stream_filters.stage import SettingError

log = logging.getLogger(__name__)

_TWO_SIDED = "two-sided: the hum is learnt from both before and after each moment"


class PlayedRecording(NamedTuple):
    """`job` is that of the first part. `methods` are lines for the report's settings."""

    sweeps: SessionSweeps
    job: FileJob
    spectra: list[Spectra]
    mains_hz: float | None
    methods: dict[str, str]


class _SpectrumSink(Sink):
    """The mean spectra of the source's voltages, before and after cleaning."""

    def __init__(self, layout: Layout) -> None:
        channels = layout.cleaned.channels[: len(layout.raw.channels)]
        self._columns = [i for i, channel in enumerate(channels) if channel.kind == "signal"]
        self._labels = tuple(channels[i].label for i in self._columns)
        self._before, self._after = (
            MeanSpectrum(layout.cleaned.rate_hz, len(self._columns)) for _ in range(2)
        )

    def cleaned(self, first_frame: int, block: Block, uncleaned: Floats) -> None:
        self._before.add(uncleaned[:, self._columns])
        self._after.add(block.samples[:, self._columns])

    def gap(self, gap: Gap) -> None:
        self._before.restart()
        self._after.restart()

    def result(self, file: str, is_filtered: bool) -> Spectra:
        after = self._after.result()[1] if is_filtered else None
        return Spectra(file, self._labels, *self._before.result(), after)


def sweep_settings(settings: ReportSettings) -> SweepSettings:
    try:
        return replace(SweepSettings(*(settings.sweep_ms or ())), reject_uv=settings.reject_uv)
    except SettingError as error:
        raise UserError(str(error)) from error


def without_unfit_parts(
    files: SessionFiles, named: Collection[Path], settings: ReportSettings
) -> SessionFiles:
    """A part that the user did not name must not stop the report, as if it lacks a channel."""
    parts = list(files.parts)
    for path in (part for part in files.parts if part.resolve() not in named):
        try:
            with FindingLog(silent=True).collecting(), contextlib.suppress(NoSamplesError):
                _open(path, settings)
        except UserError as error:
            emit("part-missing", f"This part is left out, with its sweeps: {error}", file=path.name)
            parts.remove(path)
    return files._replace(parts=tuple(parts))


def play_recording(
    files: SessionFiles,
    names: Sequence[str],
    settings: ReportSettings,
    findings: FindingLog,
    progress: Callable[[float], None] | None,
    unwritten: Sequence[LogRecord] = (),
) -> PlayedRecording:
    """`names` are what the report calls the parts. `unwritten` records follow the last part's."""
    if settings.flicker_hz:
        raise UserError("--flicker-hz goes with --traces. In a recording, the triggers tell it.")
    sweeps = SessionSweeps(sweep_settings(settings), history=True)
    jobs, spectra, unplaced = list[FileJob](), list[Spectra](), list[Marker]()
    last_records: Sequence[LogRecord] = ()
    for path, name in zip(files.parts, names, strict=True):
        with findings.collecting(name):
            try:
                job = _open(path, settings)
            except NoSamplesError:
                if not jobs and path == files.parts[-1]:
                    raise
                emit("data-left-out", "This part of the recording holds no samples.", file=name)
                sweeps.file, last_records = name, read_log(path)
                for record in last_records:
                    sweeps.log(record)
                continue
            except UserError as error:
                raise UserError(f"{name}: {error}" if len(names) > 1 else str(error)) from error
            pipeline, spectrum = job.playback.pipeline, _SpectrumSink(job.layout)
            if pipeline.later and not jobs:
                log.info("The cleaning is %s. --causal gives what a live run gives.", _TWO_SIDED)
            sweeps.begin_part(name, job.layout, pipeline.triggers_locked)
            job.playback.add_markers(unplaced)
            unplaced, last_records = job.run([sweeps, spectrum], progress), job.recording.records()
        is_filtered = not all(isinstance(one, Passthrough) for one in pipeline.filters)
        spectra.append(spectrum.result(name, is_filtered))
        jobs.append(job)
    for record in unwritten:
        sweeps.log(record)
    findings.add(checks.check_recorded(sweeps, bool(unplaced)))
    warn_of_late_markers(unplaced, sweeps.rules)
    emit_all(_check_parts(files, names, sweeps.parts, last_records))
    if not sweeps.events:
        path = files.parts[0]
        raise UserError(
            f"None of the {sweeps.triggers} markers in {path} is a flash. "
            "Name those with --flashes."
            if sweeps.triggers
            else f"No trigger was found in {path}. Check --triggers, or give it a ,threshold=X."
        )
    found_hz = next(filter(None, (job.playback.status().mains_hz for job in jobs)), None)
    mains = jobs[0].playback.settings.mains
    mains_hz = found_hz or (None if mains == "auto" else float(mains))
    return PlayedRecording(sweeps, jobs[0], spectra, mains_hz, _methods(sweeps, jobs, found_hz))


def check_filters(job: FileJob, averages: Sequence[Average]) -> Iterator[Finding]:
    filters = job.playback.pipeline.filters
    if bending := [one.bends_response_as for one in filters if one.bends_response_as]:
        text = f"The causal {' and '.join(bending)} changes amplitudes and peak times."
        yield Finding.of("causal-filter", text)
    is_asked = any(isinstance(one, SubtractEyes) for one in filters)
    if is_asked and not any(average.unsubtracted for average in averages):
        yield Finding.of(
            "no-eye-named",
            "No flash names one eye, so nothing is subtracted: a flash to both eyes would cancel. "
            "The markers OD and OS name an eye, and so can --eye-codes.",
        )


def _open(path: Path, settings: ReportSettings) -> FileJob:
    job = FileJob(path, settings, two_sided=not settings.causal)
    if job.playback.settings.trigger_address is None and not job.layout.raw.trigger:
        raise UserError(
            f"{path} needs triggers to cut sweeps at. Name them with --triggers channel:LABEL or "
            "--triggers lsl:NAME, or add --traces if it holds averaged traces."
        )
    return job


def _check_parts(
    files: SessionFiles,
    names: Sequence[str],
    parts: Sequence[Part],
    last_records: Sequence[LogRecord],
) -> Iterator[Finding]:
    joined = ", ".join(names)
    if len(names) > 1 and files.id:
        pairs = itertools.pairwise(parts)
        outage_s = sum(max(b.start_s - a.start_s - a.duration_s, 0) for a, b in pairs)
        text = f"The parts {joined} are one session, with no signal for {outage_s:.1f} s between."
        yield Finding.of("parts-joined", text)
    elif len(names) > 1:
        yield Finding.of(
            "parts-inferred",
            f"{joined} are taken as one session, from their settings and their times, since they "
            "have no id that says so. If they are not, give them unrelated names.",
        )
    if files.doubtful:
        yield Finding.of(
            "part-missing",
            f"{', '.join(path.name for path in files.doubtful)} may be a part of this session, but "
            "is not joined to it: it has no id, and its times do not show it. Name it too, for "
            "averages of its own.",
        )
    absent = sorted(set(range(1, max(files.numbers, default=0))) - set(files.numbers))
    missing = [f"part {number}" for number in absent]
    if any(isinstance(one, Finding) and one.code == "source-changed" for one in last_records):
        missing.append(f"the part after {names[-1]}")
    if missing:
        yield Finding.of(
            "part-missing",
            f"The session lacks {' and '.join(missing)}, with all the sweeps there. Put the parts "
            "in one folder under the names that they were given, or name them all.",
        )


def _methods(
    sweeps: SessionSweeps, jobs: Sequence[FileJob], mains_hz: float | None
) -> dict[str, str]:
    pipeline, sweep = jobs[0].playback.pipeline, sweeps.settings
    parts = [
        f"{part.duration_s + 1 / part.rate_hz:.1f} s at {part.rate_hz:g} Hz; "
        f"channels {len(part.channels)}"
        for part in sweeps.parts
    ]
    if len(parts) > 1:
        parts = [f"{part.file}: {text}" for part, text in zip(sweeps.parts, parts, strict=True)]
    read = "; then ".join(filter(None, (job.playback.pipeline.triggers_read() for job in jobs)))
    lines = {
        "signal": f"{'; '.join(parts)}, triggers {sweeps.triggers}, gaps {sweeps.gaps}",
        **_as_text(pipeline.layout.settings),
        "triggers read": read,
        "cleaning": _TWO_SIDED if pipeline.later else "causal, as in a live run",
        "mains found": f"{mains_hz:.2f} Hz" if mains_hz else "",
        "sweep": f"{sweep.before_ms:g} ms before the flash to {sweep.after_ms:g} ms after; "
        f"baseline over the last {min(BASELINE_MS, sweep.before_ms):g} ms before it",
        "limit for blinks": f"{sweep.reject_uv:g} µV" if sweep.reject_uv else "auto",
    }
    return {key: text for key, text in lines.items() if text}


def _as_text(settings: Mapping[str, Any]) -> dict[str, str]:
    return {
        key.replace("_", " "): ", ".join(value) if isinstance(value, list) else str(value)
        for key, value in settings.items()
    }
