"""Gathers a report's content from the files that the user named."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from acquisition.model.errors import UserError
from acquisition.model.findings import FindingLog, emit, emit_all
from acquisition.model.signals import LogRecord
from acquisition.report import traces
from acquisition.report.groups import intensity_series, multifocal
from acquisition.report.marks import ReportCorrections
from acquisition.report.notch import notched
from acquisition.report.recordings import (
    check_filters,
    play_recording,
    sweep_settings,
    without_unfit_parts,
)
from acquisition.report.repeats import repeated_measures
from acquisition.run.about import about
from acquisition.session import checks
from acquisition.session.files import SessionFiles, group_sessions
from acquisition.session.measurer import Measurer, read_kinds
from acquisition.settings.definitions import ReportSettings
from stream_filters.erg.dft_notch import MAINS_HZ, likely_mains_hz
from stream_filters.erg.kinds import KINDS
from stream_filters.erg.results import Report
from stream_filters.model.session import Session
from stream_filters.stated import OPS

log = logging.getLogger(__name__)


class ReportBuilder:
    """Finds the sessions among `paths`. `build` then reads and measures each of them."""

    def __init__(
        self,
        paths: Sequence[Path],
        settings: ReportSettings,
        findings: FindingLog,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        if not paths:
            raise UserError("A report needs a file. Name one or more.")
        sweep_settings(settings)  # Refuse a bad span before the work.
        self._settings, self._findings, self._progress = settings, findings, progress
        named = {Path(os.path.realpath(path)) for path in paths}
        self._sessions = [
            (without_unfit_parts(files, named, settings), subject)
            for files, subject in group_sessions(paths, settings.subjects or ())
        ]
        self._names = _names([files.parts for files, _ in self._sessions])
        self._corrections = ReportCorrections(settings, self._names)
        self._kinds = read_kinds(settings.waves) if settings.waves else KINDS
        self._about = about(settings)
        self._report = Report([names[0] for names in self._names])

    @property
    def inputs(self) -> list[Path]:
        """All the files that are read, which no output may replace."""
        return [part for files, _ in self._sessions for part in files.parts]

    def build(self, unwritten: Sequence[LogRecord] = ()) -> Report:
        """`unwritten` are records of the one recording that its disk did not take."""
        report, mains_hz = self._report, set()
        for (files, subject), names in zip(self._sessions, self._names, strict=True):
            if len(self._sessions) > 1:
                log.info("Reading %s.", files.parts[0])
            with self._findings.collecting(names[0]):
                mains_hz.add(self._add_session(files, names, subject, unwritten))
        if not self._settings.dft_notch:
            _warn_of_hum(report, mains_hz)
        if len(self._sessions) > 1:
            report.repeated = repeated_measures(report)
        return report

    def _add_session(
        self,
        files: SessionFiles,
        names: Sequence[str],
        subject: str,
        unwritten: Sequence[LogRecord],
    ) -> float | None:
        """Gives the mains frequency, if the files state or show it."""
        settings, report, name = self._settings, self._report, names[0]
        session = Session(name, started=files.started)
        if finished := traces.load_traces(files.parts[0], name, settings):
            averages, stated, spectra, mains_hz, methods = finished
            corrections = self._corrections.for_session(files, name, None)
            session = self._described(session, {}, subject)
        else:
            sweeps, job, spectra, mains_hz, methods = play_recording(
                files, names, settings, self._findings, self._progress, unwritten
            )
            corrections = self._corrections.for_session(files, name, sweeps)
            averages = sweeps.averages(corrections)
            stated = [sweeps.stated(average) for average in averages]
            session = replace(
                self._described(session, job.layout.about, subject),
                source=job.layout.raw.name,
                parts=tuple(sweeps.parts),
                events=tuple(sweeps.events),
                annotations=tuple(sweeps.annotations()),
            )
            emit_all(check_filters(job, averages))
            emit_all(checks.check_one_rate(averages))
            emit_all(checks.check_sweeps(sweeps, averages))
            emit_all(checks.check_finished(sweeps, averages))
        measurer = Measurer(name, corrections, session.subject, settings.kind, self._kinds)
        entries = measurer.entries(averages, stated)
        emit_all(checks.check_rate(entries))
        if settings.dft_notch:
            entries, mains_hz = notched(entries, mains_hz, measurer)
            methods["DFT notch"] = f"{mains_hz:.4g} Hz"
            if finished:
                after = traces.spectra([entry.average for entry in entries])[1]
                spectra = [spectra[0]._replace(after=after)]
        report.entries += entries
        report.series += intensity_series(entries)
        report.multifocal += filter(None, [multifocal(entries, measurer)])
        report.spectra += spectra
        self._corrections.account_for(corrections, files)
        report.sessions.append(replace(session, corrections=corrections.applied))
        if settings.marks or corrections.applied:
            methods["marks"] = settings.marks or str(files.corrections)
        report.settings[name] = {
            "file": ", ".join(map(str, files.parts)),
            **_in_words(session),
            **methods,
            **measurer.search_windows(entries),
        }
        return mains_hz

    def _described(self, session: Session, recorded: Mapping[str, Any], subject: str) -> Session:
        """With what the recording says of its subject, and over that what the user has said."""
        known = {**recorded, **self._about, **({"subject": subject} if subject else {})}
        if recorded.get("subject") not in (None, known.get("subject")):
            emit(
                "subject-replaced",
                f"The recording states the subject {recorded['subject']!r}, but "
                f"{known['subject']!r} was given, and is used.",
            )
        texts = {key: str(known[key]) for key in ("subject", "note", "protocol") if key in known}
        kohms = known.get("impedance_kohm")
        return replace(session, **texts, impedance_kohm=kohms if isinstance(kohms, dict) else {})  # type: ignore[arg-type]


def _in_words(session: Session) -> dict[str, str]:
    actions = [one for one in session.annotations if one.kind != "gap"]
    lines = {
        "subject": session.subject,
        "note": session.note,
        "started": session.started,
        "protocol": session.protocol,
        "impedance": ", ".join(
            f"{channel} {kohm:.1f} kΩ"
            if isinstance(kohm, int | float)
            else f"{channel} not measured"
            for channel, kohm in session.impedance_kohm.items()
        ),
        "operator": "; ".join(f"{one.at_s:.0f} s: {one.text}" for one in actions),
    }
    return {key: text for key, text in lines.items() if text}


def _warn_of_hum(report: Report, stated_hz: set[float | None]) -> None:
    """One verdict for all the finished traces, since a session has one mains frequency."""
    found = [e.average for e in report.entries if e.is_finished and e.kind not in ("flicker", OPS)]
    choices = [hz for hz in stated_hz if hz] if None not in stated_hz else MAINS_HZ
    if hum_hz := likely_mains_hz(found, choices):
        emit("hum-left", f"The traces seem to hold hum at {hum_hz:g} Hz. --dft-notch takes it out.")


def _names(sessions: Sequence[Sequence[Path]]) -> list[list[str]]:
    """Each session's file names, with as much more as tells all files apart."""
    paths = [path for parts in sessions for path in parts]
    names = [f"{path.name} ({number})" for number, path in enumerate(paths, 1)]
    for shorter in [str(path) for path in paths], [path.name for path in paths]:
        if len(set(shorter)) == len(shorter):
            names = shorter
    rest = iter(names)
    return [[next(rest) for _ in parts] for parts in sessions]
