"""Which files make up one session. A name only says where to look; the contents decide."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from acquisition.formats.xdf.header import Header
from acquisition.formats.xdf.tail import Tail, read_opening
from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.model.paths import numbered
from acquisition.model.signals import Block
from stream_filters.model.findings import counted, listed

_LONGEST_OUTAGE_S = 600.0  # Between parts that have no id, and so are joined by their times.
_FIRST_ROWS_BYTES = 1 << 14


class SessionFiles(NamedTuple):
    """A recording's parts in their order, or any other file alone.

    `is_own` says that ergline wrote it. Parts with no `id` were joined by inference. `numbers` are
    those that the parts state. `doubtful` files look like parts, but their times do not show it.
    `copy_of` is the id of the recording that `clean` made it from.
    """

    parts: tuple[Path, ...]
    is_own: bool = False
    id: str | None = None
    numbers: tuple[int, ...] = ()
    started: str | None = None
    doubtful: tuple[Path, ...] = ()
    copy_of: str | None = None

    @property
    def corrections(self) -> Path:
        """The file named after the first part, or else one beside a part that holds their id."""
        usual = corrections_path(self.parts[0])
        if self.id is None or usual.exists():
            return usual
        folders = dict.fromkeys(part.parent for part in self.parts)
        for path in (path for folder in folders for path in sorted(folder.glob("*-marks.csv"))):
            with contextlib.suppress(OSError), path.open("rb") as file:
                if self.id.encode() in file.read(_FIRST_ROWS_BYTES):
                    return path
        return usual


class _File(NamedTuple):
    path: Path
    header: Header
    started: str | None


def corrections_path(recording: Path) -> Path:
    return recording.with_name(f"{recording.stem}-marks.csv")


def find_session(path: Path, others: Iterable[Path] = ()) -> SessionFiles:
    """The session that a file is a part of. Its other parts lie beside it, or among `others`."""
    return _find(path, _opened(others))


def group_sessions(
    paths: Sequence[Path], subjects: Sequence[str]
) -> list[tuple[SessionFiles, str]]:
    """Each session among the named files once, with the subject that the user gave for it.

    There may be no `subjects`, one for each session, or one for each file. Files that were given
    different subjects stay apart, whatever their contents say.
    """
    named = _opened(paths)
    groups: dict[object, dict[int, SessionFiles]] = {}
    for place, path in enumerate(paths):
        session = _find(path, named)
        key = session.id or (session.parts[0].resolve() if session.is_own else place)
        groups.setdefault(key, {})[place] = session
    subject_of = _subjects_by_place(subjects, [list(group) for group in groups.values()])
    sessions = []
    for group in groups.values():
        given = {subject_of.get(place, "") for place in group} - {""}
        if len(given) > 1:
            names = listed([paths[place].name for place in group])
            text = (
                f"{names} hold one recording, but were given several subjects, and so stay apart."
            )
            emit("subject-replaced", text)
            sessions += [
                (session._replace(parts=(paths[place],), numbers=()), subject_of[place])
                for place, session in group.items()
            ]
            continue
        session = max(group.values(), key=lambda one: (len(one.parts), one.corrections.exists()))
        sessions.append((session, min(given, default="")))
        for path in (paths[place] for place in group):
            if session.is_own and not any(map(path.samefile, session.parts)):
                text = f"It holds the same recording as {session.parts[0]}, and is left out."
                emit("same-recording", text, file=str(path))
    _warn_of_cleaned_copies([session for session, _ in sessions])
    return sessions


def _subjects_by_place(subjects: Sequence[str], groups: Sequence[Sequence[int]]) -> dict[int, str]:
    """Each named file's subject. `groups` has the places of each session's files among them."""
    files = sum(map(len, groups))
    if len(subjects) in (0, files):
        return dict(enumerate(subjects))
    if len(subjects) == len(groups):
        pairs = zip(groups, subjects, strict=True)
        return {place: subject for group, subject in pairs for place in group}
    raise UserError(
        f"--subjects has {counted(len(subjects), 'name')} for {counted(files, 'file')}. "
        "Give one for each file, in the same order."
    )


def _warn_of_cleaned_copies(sessions: Sequence[SessionFiles]) -> None:
    """They stay in the report, since one may want to compare two cleanings."""
    origins = Counter(session.id or session.copy_of for session in sessions)
    for session in sessions:
        if session.copy_of and origins[session.copy_of] > 1:
            emit(
                "same-recording",
                "It is a cleaned copy of a recording that is in this report again. That is no "
                "repeated visit, so the CV and ICC look better than they are.",
                file=session.parts[0].name,
            )


def warn_of_other_parts(path: Path) -> None:
    """For a command that takes one file at a time, as the parts differ in channels or rate."""
    if others := [part.name for part in find_session(path).parts if part != path]:
        emit(
            "part-missing",
            f"Its session goes on or begins in {', '.join(others)}, with other channels or another "
            "rate. Only `ergline report` joins the parts, so give each of them by itself here.",
            file=path.name,
        )


def _find(path: Path, named: Sequence[_File]) -> SessionFiles:
    own = next(iter(_opened([path])), None)
    if own is None:
        return SessionFiles((path,))
    if own.header.part is None:
        return _inferred(own)._replace(copy_of=own.header.copy_of)
    nearby = _opened(_namesakes(path))
    by_number: dict[int, _File] = {}
    for file in own, *named, *nearby:
        if file.header.part and file.header.part.id == own.header.part.id:
            by_number.setdefault(file.header.part.number, file)
    numbers = tuple(sorted(by_number))
    paths = tuple(by_number[number].path for number in numbers)
    return SessionFiles(paths, True, own.header.part.id, numbers, by_number[numbers[0]].started)


def _first_names(path: Path) -> list[Path]:
    """What the first part is named, if `path` is that one or if it is a later one."""
    return [
        *dict.fromkeys([path, path.with_name(re.sub(r"(?<=.)-\d+$", "", path.stem) + path.suffix)])
    ]


def _namesakes(path: Path) -> list[Path]:
    """The files beside it that have one of those names, with or without a number."""
    stems = "|".join(re.escape(first.stem) for first in _first_names(path))
    pattern = re.compile(rf"({stems})(-\d+)?{re.escape(path.suffix)}")
    try:
        names = [file.name for file in path.parent.iterdir() if pattern.fullmatch(file.name)]
    except OSError:
        return []
    return [path.with_name(name) for name in sorted(names, key=lambda name: (len(name), name))]


def _opened(paths: Iterable[Path]) -> list[_File]:
    """Those that ergline wrote. What is wrong with any other is told when it is read."""
    files = []
    for path in paths:
        with contextlib.suppress(UserError, OSError):
            if path.is_file() and (opening := read_opening(path)):
                files.append(_File(path, *opening))
    return files


def _inferred(own: _File) -> SessionFiles:
    """The session of a file with no id. A run gives each later part the first name that is free."""
    doubtful: list[Path] = []
    for first in _first_names(own.path):
        chain = _opened([first])
        later = _opened(itertools.takewhile(Path.exists, numbered(first))) if chain else []
        passed: list[_File] = []
        for file in later:
            if _has_settings_of(chain[-1], file):
                (chain if _follows_soon(chain[-1], file) else passed).append(file)
        if own in chain and len(chain) > 1:
            paths, others = (tuple(file.path for file in some) for some in (chain, passed))
            return SessionFiles(paths, True, doubtful=others)
        if own in chain or own in passed:
            doubtful += [file.path for file in (*chain, *passed) if file != own]
    return SessionFiles((own.path,), True, doubtful=tuple(doubtful))


def _has_settings_of(before: _File, after: _File) -> bool:
    """A source that comes back changed leaves the same outlet, settings, subject and source."""
    first, second = before.header, after.header
    assert first.exact
    assert second.exact

    def described(header: Header) -> tuple[object, ...]:
        about = header.about | {"operator": None}  # A cleaned copy holds its own part's notes.
        return header.name, header.settings, about, header.part, header.exact and header.exact.name

    return described(first) == described(second) and first.exact != second.exact


def _follows_soon(before: _File, after: _File) -> bool:
    """Whether one begins soon after the other's end, by the LSL clock and by the calendar."""
    try:
        (began_s, ended_s), (resumed_s, _) = _span_s(before.path), _span_s(after.path)
        opened, reopened = (datetime.fromisoformat(file.started or "") for file in (before, after))
        outages_s = resumed_s - ended_s, (reopened - opened).total_seconds() - (ended_s - began_s)
    except (UserError, ValueError, TypeError):
        return False
    return resumed_s > began_s and all(abs(one) < _LONGEST_OUTAGE_S for one in outages_s)


def _span_s(path: Path) -> tuple[float, float]:
    """The first and the last stamp. Raises `ValueError` if there is none."""
    ends = [
        (float(item.stamps[0]), float(item.stamps[-1]))
        for header, items in Tail(path).read()
        for item in items
        if header.role == "raw" and isinstance(item, Block)
    ]
    return min(ends)[0], max(ends)[1]
