"""Which files make up one session. A name only says where to look; the contents decide."""

import contextlib
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from acquisition.formats.xdf.header import Header
from acquisition.formats.xdf.tail import Tail, read_opening
from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.model.signals import Block

_LONGEST_OUTAGE_S = 600.0  # Between parts that have no id, and so are joined by their times.


class SessionFiles(NamedTuple):
    """A recording's parts in their order, or any other file alone.

    `is_own` says that ergline wrote it. Parts with no `id` were joined by inference. `numbers` are
    those that the parts state.
    """

    parts: tuple[Path, ...]
    is_own: bool = False
    id: str | None = None
    numbers: tuple[int, ...] = ()
    started: str | None = None

    @property
    def corrections(self) -> Path:
        return corrections_path(self.parts[0])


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

    Files that were given different subjects stay apart, whatever their contents say.
    """
    named = _opened(paths)
    groups: dict[object, list[tuple[Path, str, SessionFiles]]] = {}
    for place, (path, subject) in enumerate(zip(paths, subjects, strict=True)):
        session = _find(path, named)
        key = session.id or (session.parts[0].resolve() if session.is_own else place)
        groups.setdefault(key, []).append((path, subject, session))
    sessions = []
    for group in groups.values():
        given = {subject for _, subject, _ in group if subject}
        if len(given) > 1:
            sessions += [(s._replace(parts=(p,), numbers=()), subject) for p, subject, s in group]
            continue
        session = max((session for _, _, session in group), key=lambda one: len(one.parts))
        sessions.append((session, min(given, default="")))
        for path, _, _ in group:
            if session.is_own and not any(map(path.samefile, session.parts)):
                text = f"It holds the same recording as {session.parts[0].name}, and is left out."
                emit("same-recording", text, file=str(path))
    return sessions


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
        chains = (_chain(_opened(family)) for family in _families(path))
        parts = next((chain for chain in chains if own in chain and len(chain) > 1), [own])
        return SessionFiles(tuple(part.path for part in parts), True, started=parts[0].started)
    nearby = _opened(file for family in _families(path) for file in family)
    by_number: dict[int, _File] = {}
    for file in own, *named, *nearby:
        if file.header.part and file.header.part.id == own.header.part.id:
            by_number.setdefault(file.header.part.number, file)
    numbers = tuple(sorted(by_number))
    paths = tuple(by_number[number].path for number in numbers)
    return SessionFiles(paths, True, own.header.part.id, numbers, by_number[numbers[0]].started)


def _families(path: Path) -> list[list[Path]]:
    """F.xdf, F-2.xdf and so on, with `path` as the first of them and as a later one."""
    try:
        names = [file.name for file in path.parent.iterdir()]
    except OSError:
        return []
    families = []
    for stem in dict.fromkeys([path.stem, re.sub(r"-\d+$", "", path.stem)]):
        pattern = re.compile(rf"{re.escape(stem)}(?:-(\d+))?{re.escape(path.suffix)}")
        matches = sorted(filter(None, map(pattern.fullmatch, names)), key=lambda m: int(m[1] or 0))
        families.append([path.with_name(match[0]) for match in matches])
    return families


def _opened(paths: Iterable[Path]) -> list[_File]:
    """Those that ergline wrote. What is wrong with any other is told when it is read."""
    files = []
    for path in paths:
        with contextlib.suppress(UserError, OSError):
            if path.is_file() and (opening := read_opening(path)):
                files.append(_File(path, *opening))
    return files


def _chain(family: Sequence[_File]) -> list[_File]:
    chain = list(family[:1])
    for file in family[1:]:
        if _continues(chain[-1], file):
            chain.append(file)
    return chain


def _continues(before: _File, after: _File) -> bool:
    """Whether two files with no id show what a run leaves when its source comes back changed.

    That is the same outlet, settings, subject and source, but another signal, and a start soon
    after the other's end by both the computer's clocks.
    """
    first, second = before.header, after.header
    assert first.exact
    assert second.exact
    is_one_run = all(
        getattr(first, key) == getattr(second, key) for key in ("name", "settings", "about", "part")
    )
    if not is_one_run or first.exact.name != second.exact.name or first.exact == second.exact:
        return False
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
