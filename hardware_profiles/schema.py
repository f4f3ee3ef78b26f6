"""The keys of a profile file. They replace those of its `base`, but add to `driver`."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from hardware_profiles.profile import Counter, ImpedanceTest, Link

Positive = Annotated[float, Meta(gt=0, le=1e12)]
Label = Annotated[str, Meta(min_length=1, max_length=256)]


class Table(Struct, frozen=True, forbid_unknown_fields=True):
    """A TOML table in which a mistyped key is an error."""


class ChannelEntry(Table, frozen=True):
    """An amplifier input in use. Without `input`, it is the one after the entry before."""

    label: Label
    input: Annotated[int, Meta(ge=1)] | None = None
    kind: Literal["signal", "trigger", "reference"] = "signal"
    gain: Positive | None = None
    bipolar: bool | None = None
    bias: bool | None = None


class PinEntry(Table, frozen=True):
    """A pin: its place in one of BrainFlow's groups of rows, and the command that turns it on."""

    group: Literal["analog", "other"]
    index: Annotated[int, Meta(ge=0)]
    command: str = ""


class DriverEntry(Table, frozen=True):
    """The fields of BrainFlow's `BrainFlowInputParams` that a profile may set."""

    serial_port: str | None = None
    mac_address: str | None = None
    ip_address: str | None = None
    ip_port: Annotated[int, Meta(ge=1, le=65535)] | None = None
    ip_protocol: Annotated[int, Meta(ge=0, le=2)] | None = None
    serial_number: str | None = None
    other_info: str | None = None
    timeout: Annotated[int, Meta(ge=1, le=60)] | None = None
    file: str | None = None


class ProfileFile(Table, frozen=True, kw_only=True):
    """A whole file, once merged with its base."""

    # The set-up, which is what a user's file usually holds.
    description: str = ""
    rate_hz: Positive | None = None
    gain: Positive | None = None
    bipolar: bool = False
    channels: list[Label | ChannelEntry] | None = None
    pins: dict[str, Label] = {}
    trigger: Label | None = None
    commands: list[str] = []
    driver: DriverEntry = DriverEntry()

    # The hardware.
    board: str
    also: str = ""
    link: Link = "any"
    usb_ids: list[str] = []
    unit: Literal["microvolts", "millivolts", "volts", "counts"] = "microvolts"
    range: Positive | None = None
    counter: Counter | None = None
    inputs_with_counter: list[int] = []
    rate_commands: dict[Annotated[str, Meta(pattern=r"^[1-9][0-9]{0,6}$")], str] = {}
    channel_commands: Literal["cyton"] | None = None
    first_commands: list[str] = []
    after_rate_commands: list[str] = []
    stop_command: str = ""
    release_s: Annotated[float, Meta(ge=0, le=30)] = 0.0
    impedance: ImpedanceTest | None = None
    tone_share: Annotated[float, Meta(gt=0, le=1)] = 1.0
    available_pins: dict[str, PinEntry] = {}
