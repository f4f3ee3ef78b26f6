"""Applies a researcher's corrections, and keeps them beside their recording."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from acquisition.formats.marks import MarkRow, marks_csv, read_marks
from acquisition.model.address import nearest
from acquisition.model.findings import emit
from acquisition.model.paths import write_files
from acquisition.model.text import from_cell, printable
from acquisition.session.files import SessionFiles, corrections_path
from stream_filters.erg import Average, Averager, Measures
from stream_filters.erg.measures import OP_NAMES
from stream_filters.model.corrections import Correction


class Corrections:
    """One session's corrections. Each ends up applied, refused or unmatched, and none is lost.

    `refused` has the cause for each one whose mark or sweep is there but cannot be set so.
    """

    def __init__(self, corrections: Iterable[Correction] = ()) -> None:
        self.all = tuple(corrections)
        self.refused: dict[Correction, str] = {}
        self._applied: set[Correction] = set()
        self._absent: dict[Correction, str] = {}
        self._seen: set[str] = set()
        self._by_average: dict[tuple[str, str], list[Correction]] = {}
        for one in self.all:
            key = as_written(one.channel), as_written(one.condition)
            self._by_average.setdefault(key, []).append(one)

    @property
    def applied(self) -> tuple[Correction, ...]:
        return tuple(one for one in self.all if one in self._applied)

    def problems(self) -> dict[Correction, str]:
        """Why each of those that were not applied was not, once all averages have been measured."""
        return {
            one: self.refused.get(one) or self._absent.get(one) or self._no_average(one)
            for one in self.all
            if one not in self._applied
        }

    def choose_sweeps(self, averager: Averager) -> None:
        """Drop and restore the sweeps that are there by now, and undo any other choice."""
        named = {as_written(one.channel) for one in self.all if one.is_of_sweep}
        channels = [label for label in averager.channels if as_written(label) in named]
        choices: dict[tuple[str, str], dict[int, bool]] = {}
        for average in averager.averages(channels):
            for one in self._of(average):
                if one.keep is not None and (index := self._index(one, average)) is not None:
                    choices.setdefault((average.channel, average.condition), {})[index] = one.keep
                    self._applied.add(one)
        averager.set_choices(choices)

    def marks(self, average: Average, automatic: Measures) -> dict[str, float | None]:
        """The waves of one average that are set or removed by hand."""
        names = [*dict.fromkeys([*automatic.waves, *(OP_NAMES if "a" in automatic.names else ())])]
        marks: dict[str, float | None] = {}
        first_ms, last_ms = average.time_ms[[0, -1]]
        last_ms += 1000 / average.flicker_hz if average.flicker_hz else 0
        for one in self._of(average):
            if one.is_of_sweep:
                continue
            if one.name not in names:
                self.refused[one] = f"There is no mark {one.name!r}. {nearest(one.name, names)}"
            elif one.ms is not None and not first_ms <= one.ms <= last_ms:
                self.refused[one] = f"The trace runs from {first_ms:g} to {last_ms:g} ms only."
            elif marks.setdefault(one.name, one.ms) != one.ms:
                self.refused[one] = "An earlier line sets that mark too."
            else:
                self._applied.add(one)
        return marks

    def concerns(self, average: Average) -> bool:
        return bool(self._of(average))

    def _of(self, average: Average) -> list[Correction]:
        key = as_written(average.channel), as_written(average.condition)
        self._seen.add(" · ".join(filter(None, key)))
        return self._by_average.get(key, [])

    def _index(self, one: Correction, average: Average) -> int | None:
        """A sweep is known by its time, which holds even if other flags change the count."""
        count = len(average.singles)
        if one.at_s is not None:
            if (index := average.single_at(one.at_s)) is None:
                self._absent[one] = f"No sweep of that condition is at {one.at_s:g} s."
                return None
        elif one.sweep_number is None:
            self.refused[one] = "Name a sweep as `sweep 3`, or give its at_s."
            return None
        elif not 0 <= (index := one.sweep_number - 1) < count:
            self._absent[one] = f"There is no sweep {index + 1} among the {count} held."
            return None
        if one.keep and not average.singles[index].is_whole:
            self.refused[one] = f"Sweep {index + 1} lacks samples, and cannot be restored."
            return None
        return index

    def _no_average(self, one: Correction) -> str:
        name = " · ".join(filter(None, [one.channel, one.condition]))
        return f"The report has no {one.mark} of {name!r}. {nearest(name, sorted(self._seen))}"


def as_written(name: str) -> str:
    """A label as far as it survives a spreadsheet, which may also drop its leading apostrophe."""
    name = printable(name).strip()
    while (plain := from_cell(name)) != name:
        name = plain
    return name


def save_corrections(
    recording: Path, recording_id: str | None, corrections: Sequence[Correction]
) -> None:
    text = marks_csv(map(MarkRow, corrections), recording_id)
    write_files({corrections_path(recording): text.encode()})


def saved_corrections(files: SessionFiles) -> tuple[Correction, ...]:
    """Those beside a recording. Raises `UserError` if their file cannot be read."""
    if not (files.is_own and (path := files.corrections).is_file()):
        return ()
    saved = read_marks(path)
    if saved.recording_id and files.id and saved.recording_id != files.id:
        emit(
            "corrections-unused",
            f"{path.name} was made on another recording of this name, and is not used.",
        )
        return ()
    return tuple(saved.lines)
