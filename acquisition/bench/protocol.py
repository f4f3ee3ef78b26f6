"""Timed cue and flash markers: what a protocol is, and how it is read."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import msgspec

from acquisition.model.address import nearest
from acquisition.model.errors import UserError
from acquisition.model.limits import MAX_MARKERS_PER_S
from acquisition.settings.toml import read_toml
from stream_filters.markers import MarkerRules
from stream_filters.stimulus import CANDELAS, SLOWEST_FLICKER_HZ, Adaptation, Stimulus

STREAM_NAME = "ergline-protocol"
_DAY_S = 86_400.0
_STIMULUS = ("strength", "background", "adaptation", "flicker_hz")

Seconds = Annotated[float, msgspec.Meta(ge=0, le=_DAY_S)]
Label = Annotated[str, msgspec.Meta(pattern=r"\S", max_length=200)]


class Step(msgspec.Struct, frozen=True):
    """After `wait_s`, each of `flashes` in turn, `repeat` times over, with a cue `cue_s` ahead.

    The stimulus is what the lamp is set to, in cd·s/m² and cd/m². `codes` are the bytes that a
    trigger box gets for the flashes.
    """

    flashes: Annotated[tuple[Label | int, ...], msgspec.Meta(min_length=1)]
    interval_s: Annotated[float, msgspec.Meta(ge=2 / MAX_MARKERS_PER_S, le=_DAY_S)] = 0.0
    repeat: Annotated[int, msgspec.Meta(ge=1, le=1_000_000)] = 1
    wait_s: Seconds = 5.0
    cue_s: Seconds = 0.0
    title: str = ""
    strength: Annotated[float, msgspec.Meta(ge=1e-9, le=1e6)] | None = None
    background: Annotated[float, msgspec.Meta(ge=0, le=1e6)] | None = None
    adaptation: Adaptation | None = None
    flicker_hz: Annotated[float, msgspec.Meta(ge=SLOWEST_FLICKER_HZ, le=200)] | None = None
    codes: tuple[Annotated[int, msgspec.Meta(ge=1, le=255)], ...] = ()

    def __post_init__(self) -> None:
        if not self.interval_s:
            if not self.flicker_hz:
                raise ValueError("interval_s is missing; only a flicker_hz can stand for it")
            msgspec.structs.force_setattr(self, "interval_s", 1 / self.flicker_hz)
        if self.flicker_hz and abs(self.interval_s * self.flicker_hz - 1) > 0.02:
            raise ValueError("each flash of a flicker is a marker, so leave interval_s out")
        if self.codes and len(self.codes) != len(self.flashes):
            raise ValueError(f"codes must have one for each of the {len(self.flashes)} flashes")
        if self.cue_s >= self.interval_s or self.cue_s > self.wait_s:
            raise ValueError(
                f"cue_s must be less than interval_s ({self.interval_s:g}) and at most "
                f"wait_s ({self.wait_s:g}), but is {self.cue_s:g}"
            )
        if any(MarkerRules().is_cue(str(label)) for label in self.flashes):
            raise ValueError("a flash's label cannot begin with the word `cue`; set cue_s for cues")

    @property
    def name(self) -> str:
        return self.title or ", ".join(map(str, self.flashes))

    @property
    def markers(self) -> list[str]:
        """The flashes' labels, each with the stimulus."""
        stimulus = Stimulus(**{key: getattr(self, key) for key in _STIMULUS})
        return [stimulus.marker(str(label)) for label in self.flashes]

    @property
    def stimuli(self) -> dict[str, Stimulus]:
        """Each marker's stimulus: what the step states, and for the rest what the label says."""
        stated = {key: value for key in _STIMULUS if (value := getattr(self, key)) is not None}
        if self.strength is not None:
            stated["unit"] = CANDELAS
        return {
            marker: replace(Stimulus.from_words(str(label)), **stated)
            for marker, label in zip(self.markers, self.flashes, strict=True)
        }

    @property
    def count(self) -> int:
        return len(self.flashes) * self.repeat

    @property
    def duration_s(self) -> float:
        """From the step's start to its last flash."""
        return self.wait_s + (self.count - 1) * self.interval_s


class Scheduled(NamedTuple):
    """A marker, `at_s` after the start, that is or announces flash `number`, counted from 1."""

    at_s: float
    label: str
    number: int
    is_cue: bool
    step: Step
    step_number: int = 0


class Protocol(msgspec.Struct, frozen=True):
    """Steps in order. Each begins at the last flash of the one before."""

    steps: tuple[Step, ...]
    title: str = ""

    @property
    def count(self) -> int:
        return sum(step.count for step in self.steps)

    @property
    def duration_s(self) -> float:
        return sum(step.duration_s for step in self.steps)

    def events(self, first_step: int = 0) -> Iterator[Scheduled]:
        """Every cue and flash, in order of time. Steps count from 0."""
        start_s, number = 0.0, 0
        for place, step in enumerate(self.steps):
            labels = itertools.cycle(step.markers)
            for index, label in zip(
                range(step.count * (place >= first_step)), labels, strict=False
            ):
                at_s = start_s + step.wait_s + index * step.interval_s
                if step.cue_s:
                    yield Scheduled(
                        at_s - step.cue_s, f"cue {label}", number + index + 1, True, step, place
                    )
                yield Scheduled(at_s, label, number + index + 1, False, step, place)
            start_s, number = start_s + step.duration_s, number + step.count

    def codes(self) -> dict[str, int]:
        """Each marker's byte: its step's code, its label if that is a number, or the next free."""
        stated: dict[str, int | None] = {}
        for step in self.steps:
            for place, (label, marker) in enumerate(zip(step.flashes, step.markers, strict=True)):
                own = int(label) if str(label).removeprefix("-").isdecimal() else None
                code = step.codes[place] if step.codes else own
                if stated.setdefault(marker, code) != code:
                    raise UserError(
                        f"The flash {marker!r} has two codes. Give it the same in each step."
                    )
        free = (code for code in itertools.count(1) if code not in stated.values())
        codes = {marker: next(free) if code is None else code for marker, code in stated.items()}
        for marker, code in codes.items():
            if not 1 <= code <= 255:
                raise UserError(
                    f"The flash {marker!r} would be {code}, but a code is 1 to 255. Set codes."
                )
        return codes


def _dark(strength: float, interval_s: float, repeat: int, wait_s: float) -> Step:
    label = f"DA {strength:g}"
    return Step((label,), interval_s, repeat, wait_s, 1.0, strength=strength, adaptation="dark")


_LIGHT: dict[str, Any] = {"strength": 3.0, "background": 30.0, "adaptation": "light"}
_SERIES = {
    0.001: 2,
    0.003: 2,
    0.01: 2,
    0.03: 5,
    0.1: 5,
    0.3: 10,
    1: 10,
    3: 10,
    10: 20,
}  # Intervals.
BUILT_IN = {
    "full-field": Protocol(
        (
            _dark(0.01, 2, 6, wait_s=1200),
            _dark(3, 10, 4, wait_s=10),
            _dark(10, 20, 4, wait_s=20),
            Step(("LA 3",), 0.5, 30, wait_s=600, **_LIGHT),
            Step(("LA 30 Hz",), repeat=150, flicker_hz=30.0, **_LIGHT),
        ),
        "Full-field ERG",
    ),
    "intensity-series": Protocol(
        tuple(
            _dark(strength, interval_s, 4, wait_s=max(interval_s, 5) if place else 1200)
            for place, (strength, interval_s) in enumerate(_SERIES.items())
        ),
        "Dark-adapted intensity series",
    ),
    # Yamashita and others (2016): eight flashes to each eye in turn, and a buzzer before each.
    "yamashita": Protocol(
        (Step(("OD", "OS"), interval_s=15.0, repeat=8, cue_s=1.0),), "Yamashita's alternating eyes"
    ),
}
DEMO = Protocol((Step(("OD", "OS"), 0.7, 500_000, 1.5, 0.3, "Each eye in turn"),), "Demo")


def load_protocol(name_or_path: str) -> Protocol:
    """A built-in protocol by its name, or else a TOML file."""
    if name_or_path.casefold() in BUILT_IN:
        return BUILT_IN[name_or_path.casefold()]
    path = Path(name_or_path)
    if not path.exists():
        raise UserError(
            f"There is no protocol or file named {name_or_path}. "
            f"Give a TOML file, or one that is built in: {', '.join(BUILT_IN)}."
        )
    table = read_toml(path)
    _check_keys(str(path), table, ("title", "step"))
    tables = table.get("step")
    if not (tables and isinstance(tables, list) and all(isinstance(t, dict) for t in tables)):
        raise UserError(f"{path} has no steps. Begin each one with the line [[step]].")
    steps = (_read_step(f"step {number} of {path}", t) for number, t in enumerate(tables, 1))
    return Protocol(tuple(steps), str(table.get("title", path.stem)))


def _read_step(where: str, table: dict[str, Any]) -> Step:
    _check_keys(where, table, Step.__struct_fields__)
    if isinstance(table.get("flashes"), str | int):
        table = table | {"flashes": [table["flashes"]]}
    try:
        return msgspec.convert(table, Step)
    except msgspec.ValidationError as error:
        cause = str(error).replace("- at `$.", "for `")
        raise UserError(f"{cause}, in {where}.") from None


def _check_keys(where: str, table: dict[str, Any], allowed: tuple[str, ...]) -> None:
    for key in table:
        if key not in allowed:
            raise UserError(f"There is no key {key!r} in {where}. {nearest(key, allowed)}")
