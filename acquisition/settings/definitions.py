"""The settings of each command. A new one is a field here, and nothing else."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from acquisition.model.address import Address, parse_address
from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.settings import parsers
from acquisition.settings.schema import FormRow, Settings, options_of, setting

_cleaning = partial(setting, group="cleaning")
_reading = partial(setting, group="reading, where the file does not say")
_about = partial(setting, group="for the recording and its report")
_measuring = partial(setting, group="measuring")
_bench = partial(setting, group="choices, which the window also offers")


@dataclass(frozen=True, kw_only=True)
class CleaningSettings(Settings):
    """What shapes the cleaned signal and its triggers. A recording stores these."""

    filters: tuple[str, ...] = _cleaning(
        ("rls",),
        parsers.words,
        "rls (the default), notch, comb, subtract-eyes, highpass, lowpass or none; "
        "repeat it for several, in order",
        "NAME[:key=value,...]",
        repeated=True,
        continuous_only=True,
    )
    mains: str = _cleaning(
        "auto", parsers.mains, "the mains frequency in Hz (default: auto)", "auto|50|60"
    )
    reference: str | None = _cleaning(
        None, parsers.text, "a pickup of the mains", "lsl:NAME|channel:LABEL", continuous_only=True
    )
    triggers: str | None = _cleaning(
        None,
        parsers.text,
        "a marker stream, or a channel's pulses; may end in ,delay_ms=X ,threshold=X "
        ",edge=rising|falling ,holdoff_ms=X or ,names=lsl:NAME",
        "lsl:NAME|channel:LABEL",
        continuous_only=True,
        form=FormRow("Flashes", 9, "Triggers", widget="choice"),
    )
    eyes: tuple[str, str] = _cleaning(
        ("OD", "OS"),
        parsers.eye_pair,
        "the channels of the right and the left eye",
        "OD,OS",
        continuous_only=True,
    )
    eye_codes: tuple[str, str] | None = _cleaning(
        None,
        parsers.eye_pair,
        "the markers that name the right and the left eye",
        "1,2",
        continuous_only=True,
    )
    flashes: tuple[str, ...] | None = _cleaning(
        None,
        parsers.labels,
        "the markers that are flashes (default: all but cues)",
        "LABEL,...",
        continuous_only=True,
    )
    unit: str | None = _cleaning(
        None,
        parsers.voltage_unit,
        "the voltages' unit, if the source gives none or a wrong one",
        "uV",
    )

    def __post_init__(self) -> None:
        _ = self.reference_address, self.trigger_address  # Refuse a bad one at once.

    @property
    def reference_address(self) -> Address | None:
        return _address(self.reference, "--reference")

    @property
    def trigger_address(self) -> Address | None:
        return _address(self.triggers, "--triggers")

    @property
    def marker_address(self) -> Address | None:
        """The side stream that gives the triggers, or their names."""
        address = self.trigger_address
        return address and (address if address.kind == "lsl" else address.names)

    def cleaning(self) -> dict[str, Any]:
        """These settings alone, as a recording stores them."""
        return self.values(of=CleaningSettings)

    def over_recorded(self, recorded: Mapping[str, Any], file: str) -> Self:
        """A copy that has a recording's own settings wherever none was given."""
        unset = options_of(CleaningSettings).keys() - self.given.keys()
        return self.updated({key: recorded[key] for key in recorded if key in unset}, file)


@dataclass(frozen=True, kw_only=True)
class SubjectSettings(Settings):
    """What is known of the subject. It goes into files, and never out on LSL."""

    subject: str | None = _about(
        None,
        parsers.text,
        "a code for the subject",
        "CODE",
        form=FormRow("Subject", 11, "Code", "it names the files, so use no real name"),
    )
    note: str | None = _about(
        None, parsers.text, "a note on the session", "TEXT", form=FormRow("Subject", 12, "Note")
    )
    impedance: str | None = _about(
        None, parsers.text, "the file that `ergline impedance` wrote", "F.csv"
    )


@dataclass(frozen=True, kw_only=True)
class RunSettings(CleaningSettings, SubjectSettings):
    """Those of `ergline run` and `start_run`."""

    source: str | None = setting(
        None, parsers.text, "lsl:NAME, a board from `ergline profiles`, or a profile file"
    )
    port: str | None = setting(
        None,
        parsers.text,
        "the board's serial port or address (default: find the dongle)",
        form=FormRow("Amplifier", 2, "Port", "found by itself", "choice"),
    )
    name: str = setting(
        "ergline", parsers.text, "the name of the LSL outlet (default: ergline)", "OUT"
    )
    record: str | None = setting(None, parsers.text, "record everything to an XDF file", "F.xdf")
    duration: float | None = setting(None, parsers.positive, "end after S seconds", "S")
    view: bool = setting(False, parsers.switch, "open the live window")
    local: bool = setting(False, parsers.switch, "keep LSL discovery on this computer")
    overwrite: bool = setting(False, parsers.switch, "replace files that exist")


@dataclass(frozen=True, kw_only=True)
class BenchSettings(RunSettings):
    """Those of `ergline bench` and `Bench.connect`. `triggers` may also be "protocol"."""

    source: str | None = _bench(
        "simulator",
        parsers.text,
        "simulator, lsl:NAME, a board from `ergline profiles`, or a profile file",
        form=FormRow("Amplifier", 1, "Source", widget="choice"),
    )
    inputs: str = _bench(
        "",
        parsers.text_or_empty,
        "labels for a board's inputs, from the first on (default: all inputs)",
        "OD,OS",
        form=FormRow("Amplifier", 3, "Inputs 1, 2, …", "their labels; empty for all"),
    )
    bipolar: bool = _bench(
        False,
        parsers.switch,
        "each of a board's inputs has its own pair of electrodes",
        form=FormRow(
            "Amplifier", 4, "Each input has its own pair of electrodes (bipolar)", widget="switch"
        ),
    )
    right_eye: str = _bench(
        "OD",
        parsers.text_or_empty,
        "the right eye's channel; empty if there is none (default: OD)",
        "LABEL",
        form=FormRow("Amplifier", 5, "Right eye", "its channel", "choice"),
    )
    left_eye: str = _bench(
        "OS",
        parsers.text_or_empty,
        "the left eye's channel; empty if there is none (default: OS)",
        "LABEL",
        form=FormRow("Amplifier", 6, "Left eye", "its channel", "choice"),
    )
    subtract: bool = _bench(
        False,
        parsers.switch,
        "subtract the other eye, where one eye is flashed",
        form=FormRow(
            "Amplifier", 7, "Subtract the other eye, where one eye is flashed", widget="switch"
        ),
    )
    protocol: str = _bench(
        "full-field",
        parsers.text_or_empty,
        "a TOML file, one that is built in, or none (default: full-field)",
        form=FormRow("Flashes", 8, "Protocol", widget="choice"),
    )
    pulse: str = _bench(
        "",
        parsers.text_or_empty,
        "a serial port for each flash's code as a byte; may end in ,baud=N or ,reset_ms=X",
        "PORT",
        form=FormRow("Flashes", 10, "Trigger box", "its serial port, if there is one", "choice"),
    )
    folder: str = _bench(
        "",
        parsers.exact_text,
        "where the recording and the report go (default: here)",
        form=FormRow("Subject", 13, "Folder", "the working folder"),
    )

    @property
    def trigger_address(self) -> Address | None:
        return None if self.triggers == "protocol" else super().trigger_address


@dataclass(frozen=True)
class ReadOptions(Settings):
    """What the user says of a file, where the file itself does not."""

    rate_hz: float | None = _reading(None, parsers.positive, "the sampling rate", "HZ", key="rate")
    board: str | None = _reading(
        None, parsers.exact_text, "the board that a BrainFlow or SD card file is from", "PROFILE"
    )
    stream: str | None = _reading(None, parsers.exact_text, "which signal of an XDF file", "NAME")
    time_unit: str | None = _reading(
        None, parsers.exact_text, "the unit of a table's time column", "s|ms|us"
    )
    encoding: str | None = _reading(
        None, parsers.exact_text, "a table's text encoding, such as cp1252", "NAME"
    )
    decimal: str | None = _reading(None, parsers.exact_text, "a table's decimal mark", ".|,")
    sheet: str | None = _reading(None, parsers.exact_text, "which sheet of a workbook", "NAME")

    @classmethod
    def split(cls, options: Mapping[str, Any]) -> tuple["ReadOptions", dict[str, Any]]:
        """Those of the options that are for reading, under their flags' names; and the rest."""
        rest = dict(options)
        own = {
            option.key: rest.pop(option.key, None) for option in options_of(ReadOptions).values()
        }
        return ReadOptions().updated(own), rest


@dataclass(frozen=True, kw_only=True)
class FileSettings(ReadOptions, CleaningSettings):
    """Those of `ergline clean` and `clean_file`."""

    def updated(self, values: Mapping[str, Any], file: str = "") -> Self:
        if file:  # A run's settings file serves here too, but its subject is not these files'.
            values = {
                key: value
                for key, value in values.items()
                if CleaningSettings.field_named(key) or not RunSettings.field_named(key)
            }
        return super().updated(values, file)

    def _pass_over(self, typed: str, value: object, file: str) -> None:
        if RunSettings.field_named(typed) is None:
            super()._pass_over(typed, value, file)
        elif value is not None:
            emit("unused-setting", f"{typed} is a setting of a live run, and is ignored here.")


@dataclass(frozen=True, kw_only=True)
class ReportSettings(FileSettings, SubjectSettings):
    """Those of `ergline report` and `make_report`."""

    causal: bool = _measuring(False, parsers.switch, "clean as a live run does, and not two-sided")
    traces: bool = _measuring(
        False, parsers.switch, "the files hold averaged traces, one in each column"
    )
    dft_notch: bool = _measuring(
        False, parsers.switch, "take the mains out of the finished averages"
    )
    kind: str | None = _measuring(
        None,
        parsers.kind,
        "flash, kernel, pattern or vep (default: as the file says, or by its shape)",
    )
    marks: str | None = _measuring(
        None, parsers.exact_text, "an earlier report's marks.csv, with your edits", "F.csv"
    )
    no_corrections: bool = _measuring(
        False, parsers.switch, "leave out the corrections that are saved beside a recording"
    )
    waves: str | None = _measuring(
        None, parsers.exact_text, "other search windows for the waves", "F.toml"
    )
    flicker_hz: float | None = _measuring(
        None, parsers.positive, "the traces are flicker at HZ", "HZ"
    )
    sweep_ms: tuple[float, float] | None = _measuring(
        None,
        parsers.span_ms,
        "a sweep's span (default: 100,250)",
        "BEFORE,AFTER",
        continuous_only=True,
    )
    reject_uv: float | None = _measuring(
        None, parsers.limit, "a fixed limit for blinks; inf keeps all", "UV", continuous_only=True
    )
    subjects: tuple[str, ...] | None = _measuring(
        None, parsers.subjects, "whose each file is, in place of what it states", "A,A,B,B"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.flicker_hz and (self.kind or not 2 <= self.flicker_hz <= 200):
            raise UserError("--flicker-hz takes 2 to 200 Hz, and goes without --kind.")
        if self.traces:
            self.check_for_traces(" Leave it out, or leave out --traces.")

    @property
    def continuous_flags(self) -> list[str]:
        """The flags that were given, of those that only a continuous recording has a use for."""
        return [
            option.flag
            for name, option in options_of(ReportSettings).items()
            if option.continuous_only and self.given.get(name) == ""
            if getattr(self, name) != ("none",)
        ]

    def check_for_traces(self, advice: str) -> None:
        if flags := self.continuous_flags:
            raise UserError(
                f"{flags[0]} is for continuous recordings.{advice} "
                "--dft-notch takes hum out of finished traces."
            )


def _address(word: str | None, flag: str) -> Address | None:
    return None if word is None or word.lower() == "none" else parse_address(word, flag)
