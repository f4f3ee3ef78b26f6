"""Which corrections a report takes, what it says of them, and its own marks.csv."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec

from acquisition.formats.marks import BY_HAND, MarkRow, read_marks
from acquisition.model.address import nearest
from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.model.paths import numbered
from acquisition.session.corrections import Corrections, as_written, saved_corrections
from acquisition.session.files import SessionFiles, corrections_path
from acquisition.session.sweeps import SessionSweeps
from acquisition.settings.definitions import ReportSettings
from stream_filters.erg.results import Report
from stream_filters.model.corrections import Correction
from stream_filters.model.session import Part


class ReportCorrections:
    """Those of `--marks`, or else those that are saved beside each recording.

    One of `--marks` that fits nothing is an error. A saved one that does is a finding, since other
    flags may have taken its average away, and it must not keep a report from being made.
    """

    def __init__(self, settings: ReportSettings, names: Sequence[Sequence[str]]) -> None:
        """`names` are those of each session's files."""
        self._path, self._takes_saved = settings.marks, not settings.no_corrections
        self._lines = read_marks(Path(settings.marks)).lines if settings.marks else {}
        known = [as_written(name) for name in itertools.chain(*names)]
        for one in self._lines:
            if as_written(one.file) not in known and (one.file or len(names) > 1):
                cause = f"The report has no {one.mark} of the file {one.file!r}."
                raise self._error(one, f"{cause} {nearest(one.file, known)}")
        if settings.marks and not self._lines:
            emit(
                "corrections-unused",
                f"{settings.marks} has no edit. Change a row's ms or keep; "
                "empty ms removes a mark.",
            )

    def for_session(
        self, files: SessionFiles, name: str, sweeps: SessionSweeps | None
    ) -> Corrections:
        saved = self._saved(files)
        if self._path is None:
            return Corrections(saved)
        later = {as_written(part.file): part for part in sweeps.parts} if sweeps else {}
        given = []
        for one, line in list(self._lines.items()):
            if as_written(one.file) in ("", as_written(name)):
                given.append(one)
            elif sweeps and (part := later.get(as_written(one.file))):
                given.append(_in_session(one, part, sweeps))
                self._lines.setdefault(given[-1], line)
        if left := [one for one in saved if not any(map(one.has_target_of, given))]:
            emit(
                "corrections-unused",
                f"--marks takes the place of {files.corrections.name}, and lacks "
                f"{len(left)} of its corrections.",
            )
        return Corrections(given)

    def account_for(self, corrections: Corrections, files: SessionFiles) -> None:
        """Once the session is measured, say which of its corrections were applied."""
        source = Path(self._path).name if self._path else files.corrections.name
        for one, cause in corrections.problems().items():
            if self._path:
                raise self._error(one, cause)
            emit(
                "corrections-unused",
                f"A correction in {source} is not applied. {cause}",
                channel=one.channel,
                condition=one.condition,
            )
        if count := len(corrections.applied):
            text = f"Corrections by hand are applied: {count}, from {source}."
            if not self._path:
                text += " --no-corrections leaves them out."
            emit("corrections-applied", text)

    def _saved(self, files: SessionFiles) -> tuple[Correction, ...]:
        if not self._takes_saved:
            return ()
        for path in filter(Path.is_file, map(corrections_path, files.parts[1:])):
            text = f"{path.name} is named for a later part, and is not used. Give it as --marks."
            emit("corrections-unused", text)
        try:
            return saved_corrections(files)
        except UserError as error:
            raise UserError(f"{error} Mend that file, or add --no-corrections.") from error

    def _error(self, correction: Correction, cause: str) -> UserError:
        return UserError(f"Line {self._lines[correction]} of {self._path}: {cause}")


def _in_session(one: Correction, part: Part, sweeps: SessionSweeps) -> Correction:
    """A correction from a report on a later part alone, in which times and sweeps counted anew."""
    assert sweeps.averager
    for average in sweeps.averager.averages():
        names = {as_written(average.condition), as_written(average.marker)}
        is_alike = as_written(average.channel) == as_written(one.channel)
        if (
            is_alike
            and as_written(one.condition) in names
            and math.isclose(average.rate_hz, part.rate_hz)
        ):
            one = msgspec.structs.replace(one, condition=average.condition)
            if one.at_s is None and (number := one.sweep_number):
                earlier = sum(single.at_s < part.start_s for single in average.singles)
                return msgspec.structs.replace(one, mark=f"sweep {earlier + number}")
            break
    at_s = None if one.at_s is None else one.at_s + part.start_s
    return msgspec.structs.replace(one, at_s=at_s)


def mark_rows(report: Report) -> Iterator[MarkRow]:
    """Each mark and sweep of a report."""
    for entry in report.marked:
        channel, condition = entry.average.channel, entry.average.condition
        waves, automatic = entry.measures.waves, (entry.automatic or entry.measures).waves
        by_hand = entry.by_hand
        for name in {**automatic, **waves}:
            wave, own = waves.get(name), automatic.get(name)
            ms = round(wave.ms, 2) if wave else None
            auto_ms: float | str | None = round(own.ms, 2) if own else None
            if name not in by_hand:
                auto_ms = ms  # It may have followed another mark, and is still no edit.
            elif auto_ms == ms:
                auto_ms = BY_HAND
            yield MarkRow(Correction(channel, condition, name, ms, file=entry.file), auto_ms)
        for number, single in enumerate(entry.average.singles, 1):
            at_s = round(single.at_s, 3)
            stands = Correction(
                channel, condition, f"sweep {number}", None, single.kept, at_s, entry.file
            )
            yield MarkRow(stands, not single.rejection)


def set_aside_unused_edits(path: Path, report: Report) -> None:
    """Rename a marks.csv that is about to be replaced, if it has edits that the report lacks."""
    if not path.is_file():
        return
    kept = {_essence(row.stands) for row in mark_rows(report)}
    for session in report.sessions:
        kept |= {_essence(one, session.name) for one in session.corrections}
    try:
        if all(_essence(one, report.files[0]) in kept for one in read_marks(path).lines):
            return
    except UserError:
        pass  # Whatever it is, it is somebody's work.
    spare = next(name for name in numbered(path, first=1) if not name.exists())
    try:
        path.rename(spare)
    except OSError as error:
        raise UserError(f"Cannot move {path} aside: {error.strerror}.") from error
    emit(
        "old-output",
        f"{path} had edits that this report does not use (see --marks). It is now {spare.name}.",
    )


def _essence(one: Correction, default_file: str = "") -> tuple[object, ...]:
    names = map(as_written, (one.file or default_file, one.channel, one.condition))
    return (*names, one.name, one.ms, one.keep)
