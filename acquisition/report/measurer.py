"""Measures an average as the user asked: by its kind, in their windows, with their marks."""

from collections.abc import Sequence
from pathlib import Path

import msgspec

from acquisition.model.address import nearest
from acquisition.model.errors import UserError
from acquisition.report.marks import Edits
from acquisition.report.request import Request
from acquisition.run.settings import read_toml
from stream_filters.erg import Average, Measures, measure
from stream_filters.erg.kinds import KINDS, Kind, title
from stream_filters.erg.transient import Marks
from stream_filters.stage import SettingError
from stream_filters.stated import OPS, Stated
from viewers.report.content import Entry


class Measurer:
    def __init__(self, request: Request, files: Sequence[str]) -> None:
        self.edits = Edits(request.marks, files)
        self._kinds = read_kinds(request.waves) if request.waves else dict(KINDS)
        self._request = request

    def entry(self, file: str, average: Average, stated: Stated) -> Entry:
        name = OPS if stated.kind == OPS else self._request.kind or stated.kind or "flash"

        def measured(marks: Marks) -> Measures:
            kind, adaptation = self._kinds.get(name, name), stated.stimulus.adaptation
            return measure(average, kind=kind, adaptation=adaptation, marks=marks)

        automatic = measured({})
        marks = self.edits.marks(file, average, automatic)
        measures = measured(marks) if marks else automatic
        return Entry(file, average, measures, name, stated=stated, automatic=automatic)

    def settings(self, entries: Sequence[Entry]) -> dict[str, str]:
        """The search windows that were used, and whose marks."""
        used = {entry.kind for entry in entries}
        windows = {
            f"{name} waves": ", ".join(
                f"{title(wave)} {first:g} to {last:g} ms"
                for wave, (first, last) in kind.windows_ms.items()
            )
            for name, kind in self._kinds.items()
            if name in used
        }
        return windows | ({"marks": str(self._request.marks)} if self._request.marks else {})


def read_kinds(path: Path | str) -> dict[str, Kind]:
    """The kinds of response, with the search windows of a TOML file."""
    kinds = dict(KINDS)
    for name, table in read_toml(path).items():
        if name not in kinds:
            raise UserError(
                f"{path} names no kind of response with {name!r}. {nearest(name, kinds)}"
            )
        try:
            kinds[name] = kinds[name].with_windows(msgspec.convert(table, dict[str, list[float]]))
        except msgspec.ValidationError:
            raise UserError(
                f"In {path}, each line under [{name}] is a wave and its window in ms, "
                f"as {kinds[name].waves[1]} = [20, 120]."
            ) from None
        except SettingError as error:
            raise UserError(f"In {path}: {error}") from None
    return kinds
