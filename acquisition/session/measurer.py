"""Measures an average as the user asked: by its kind, in their windows, with their marks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import msgspec

from acquisition.model.address import nearest
from acquisition.model.errors import UserError
from acquisition.session.corrections import Corrections
from acquisition.settings.toml import read_toml
from stream_filters.erg import Average, Measures, measure
from stream_filters.erg.kinds import KINDS, Kind, title
from stream_filters.erg.results import Entry, Measured
from stream_filters.erg.transient import Marks
from stream_filters.stage import SettingError
from stream_filters.stated import OPS, Stated


class Measurer:
    """For the session named `file`. `kind` overrules the kind of response that is stated."""

    def __init__(
        self,
        file: str,
        corrections: Corrections,
        subject: str | None = None,
        kind: str | None = None,
        kinds: Mapping[str, Kind] = KINDS,
    ) -> None:
        self._file, self._corrections, self._subject = file, corrections, subject
        self._kind, self._kinds = kind, kinds

    def entries(self, averages: Sequence[Average], stated: Sequence[Stated]) -> list[Entry]:
        """A difference of the eyes is also given the flashed eye alone, if that is among them."""
        entries = [self.entry(*pair) for pair in zip(averages, stated, strict=True)]
        measured: dict[tuple[str | None, str], Measured] = {
            (one.average.channel, one.average.condition): Measured(one.average, one.measures)
            for one in entries
        }
        return [
            replace(
                one, unsubtracted=measured.get((one.average.unsubtracted, one.average.condition))
            )
            for one in entries
        ]

    def entry(self, average: Average, stated: Stated) -> Entry:
        name = OPS if stated.kind == OPS else self._kind or stated.kind or "flash"

        def measured(marks: Marks) -> Measures:
            kind, adaptation = self._kinds.get(name, name), stated.stimulus.adaptation
            return measure(average, kind=kind, adaptation=adaptation, marks=marks)

        automatic = measured({})
        marks = self._corrections.marks(average, automatic)
        measures = measured(marks) if marks else automatic
        return Entry(
            self._file,
            average,
            measures,
            name,
            stated=stated,
            automatic=automatic,
            subject=self._subject,
        )

    def search_windows(self, entries: Sequence[Entry]) -> dict[str, str]:
        """Those that were used, in words."""
        used = {entry.kind for entry in entries}
        return {
            f"{name} waves": ", ".join(
                f"{title(wave)} {first:g} to {last:g} ms"
                for wave, (first, last) in kind.windows_ms.items()
            )
            for name, kind in self._kinds.items()
            if name in used
        }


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
