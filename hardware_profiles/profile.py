"""A board as `load` gives it: every choice made, checked and turned into rows and commands."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Link = Literal["serial", "wifi", "none", "any"]
ImpedanceTest = Literal["cyton", "ganglion"]


class ProfileError(ValueError):
    """A profile that cannot be found, read or used. The message gives the cause and the remedy."""


class Counter(Struct, frozen=True, forbid_unknown_fields=True):
    """A packet counter, which rises by `step` for each `samples` samples and wraps at `wrap`.

    Without `wrap`, the counter is taken to wrap after the highest value that it has shown.
    `unsent` samples are taken at each wrap, but never sent.
    """

    wrap: Annotated[int, Meta(ge=2, le=1 << 32)] | None = None
    step: Annotated[int, Meta(ge=1, le=1000)] = 1
    samples: Annotated[int, Meta(ge=1, le=1000)] = 1
    unsent: Annotated[int, Meta(ge=0, le=1)] = 0


class Input(Struct, frozen=True):
    """A channel in use. `row` is its row in BrainFlow's data; it clips at `rail`, in `unit`.

    On a board that sends each sample in two packets, `with_counter` marks the channels that
    come in the same packet as the counter, and so are stale whenever the counter is.
    `number` is the amplifier's input, from 1; a pin has 0.
    """

    label: str
    row: int
    unit: str
    kind: Literal["signal", "trigger", "other"] = "signal"
    rail: float | None = None
    with_counter: bool = False
    number: int = 0


class Profile(Struct, frozen=True, kw_only=True):
    """An amplifier and its set-up.

    BrainFlow's data, live or in a file, has `row_count` rows, with the packet counter in
    `counter_row` and the arrival time in `time_row`. `counter` is None where the counter's
    meaning is not known. `trigger` labels the channel that gives the triggers by default.
    `commands` go to the board in order, and `driver` holds BrainFlow's connection parameters.
    The driver waits `release_s` before it disconnects. `impedance` names the board's test of its
    electrodes, of whose tone `tone_share` comes through.
    """

    name: str
    description: str
    board: str
    board_id: int
    link: Link
    rate_hz: float
    rates_hz: tuple[float, ...]
    channels: tuple[Input, ...]
    pins: tuple[str, ...]
    trigger: str | None
    counter: Counter | None
    counter_row: int
    time_row: int
    row_count: int
    commands: tuple[str, ...]
    stop_command: str
    usb_ids: tuple[str, ...]
    driver: dict[str, str | int]
    release_s: float = 0.0
    impedance: ImpedanceTest | None = None
    tone_share: float = 1.0

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(channel.label for channel in self.channels)
