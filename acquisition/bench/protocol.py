"""Timed cue and flash markers: what a protocol is, how it is read, and how it is played."""

import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import msgspec

from acquisition.model.address import nearest
from acquisition.model.errors import UserError
from acquisition.model.limits import MAX_MARKERS_PER_S
from acquisition.run.settings import read_toml
from stream_filters.markers import MarkerRules

STREAM_NAME = "ergline-protocol"
_DAY_S = 86_400.0
_HELD_UP_S = 0.5

Seconds = Annotated[float, msgspec.Meta(ge=0, le=_DAY_S)]
Label = Annotated[str, msgspec.Meta(pattern=r"\S", max_length=200)]


class Step(msgspec.Struct, frozen=True):
    """After `wait_s`, each of `flashes` in turn, `repeat` times over, with a cue `cue_s` ahead."""

    flashes: Annotated[tuple[Label | int, ...], msgspec.Meta(min_length=1)]
    interval_s: Annotated[float, msgspec.Meta(ge=2 / MAX_MARKERS_PER_S, le=_DAY_S)]
    repeat: Annotated[int, msgspec.Meta(ge=1, le=1_000_000)] = 1
    wait_s: Seconds = 5.0
    cue_s: Seconds = 0.0
    title: str = ""

    def __post_init__(self) -> None:
        if self.cue_s >= self.interval_s or self.cue_s > self.wait_s:
            raise ValueError(
                f"cue_s must be less than interval_s ({self.interval_s:g}) and at most "
                f"wait_s ({self.wait_s:g}), but is {self.cue_s:g}"
            )
        if any(MarkerRules().is_cue(str(label)) for label in self.flashes):
            raise ValueError("a flash's label cannot begin with the word `cue`; set cue_s for cues")

    @property
    def count(self) -> int:
        return len(self.flashes) * self.repeat

    @property
    def duration_s(self) -> float:
        """From the step's start to its last flash."""
        return self.wait_s + (self.count - 1) * self.interval_s


class Event(NamedTuple):
    """A marker, `at_s` after the start, that is or announces flash `number`, counted from 1."""

    at_s: float
    label: str
    number: int
    is_cue: bool
    step: Step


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

    def events(self) -> Iterator[Event]:
        """Every cue and flash, in order of time."""
        start_s, number = 0.0, 0
        for step in self.steps:
            for index in range(step.count):
                number += 1
                at_s = start_s + step.wait_s + index * step.interval_s
                label = str(step.flashes[index % len(step.flashes)])
                if step.cue_s:
                    yield Event(at_s - step.cue_s, f"cue {label}", number, True, step)
                yield Event(at_s, label, number, False, step)
            start_s += step.duration_s


BUILT_IN = {
    # Yamashita and others (2016): eight flashes to each eye in turn, and a buzzer before each.
    "yamashita": Protocol(
        (Step(("OD", "OS"), interval_s=15.0, repeat=8, cue_s=1.0),), "Yamashita's alternating eyes"
    ),
}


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


class Player:
    """Sends each event at its time, counted from the start so that no error builds up.

    After a hold-up, such as a suspended process, the rest is put off by as much, since catching
    up would fire a burst of flashes into the subject's eyes.
    """

    def __init__(
        self, protocol: Protocol, send: Callable[[Event], None], clock: Callable[[], float]
    ) -> None:
        self._protocol, self._send, self._clock = protocol, send, clock
        self._origin = clock()
        self._stop = threading.Event()
        self.put_off_s = 0.0

    @property
    def elapsed_s(self) -> float:
        """The time on the protocol's own schedule."""
        return self._clock() - self._origin - self.put_off_s

    def play(self) -> None:
        """Return after the last event, or at `stop`."""
        for event in self._protocol.events():
            while (left_s := event.at_s - self.elapsed_s) > 0 and not self._stop.is_set():
                # Long waits overshoot, so the last stretch is a short one.
                self._stop.wait(left_s - 0.02 if left_s > 0.03 else left_s)
            if self._stop.is_set():
                return
            if -left_s > _HELD_UP_S:
                self.put_off_s -= left_s
            self._send(event)

    def stop(self) -> None:
        self._stop.set()
