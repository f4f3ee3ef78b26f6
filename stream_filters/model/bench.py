"""What the bench's window is told of a session. Plain values, which cross between processes."""

from typing import Any, Literal

from msgspec import Struct

from stream_filters.model.corrections import Correction
from stream_filters.model.findings import Finding

SIMULATOR, PROTOCOL, NO_PROTOCOL = "simulator", "protocol", "none"
Stage = Literal["setup", "check", "run", "done"]


class Setup(Struct, frozen=True, kw_only=True):
    """A session's settings as scripts see them, and as bench.json keeps them.

    `source` is as for `--source`, or "simulator". For a board, `inputs` labels its inputs from the
    first on, as "OD, OS". `triggers` is as for `--triggers`, or "protocol". `protocol` may be
    "none". `more` has any other keys of a settings file.
    """

    source: str = SIMULATOR
    port: str = ""
    inputs: str = ""
    bipolar: bool = False
    right_eye: str = "OD"
    left_eye: str = "OS"
    subtract: bool = False
    triggers: str = PROTOCOL
    protocol: str = "full-field"
    pulse: str = ""
    subject: str = ""
    note: str = ""
    folder: str = ""
    more: dict[str, Any] = {}


class Offer(Struct, frozen=True):
    """A source that can be chosen. `inputs` and `pins` are a board's, and `labels` its channels."""

    title: str
    source: str
    port: str = ""
    inputs: str = ""
    can_be_bipolar: bool = False
    pins: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()


class Found(Struct, frozen=True):
    sources: tuple[Offer, ...] = ()
    ports: tuple[str, ...] = ()
    markers: tuple[str, ...] = ()
    protocols: tuple[str, ...] = ()


class StepState(Struct, frozen=True):
    """`sent` counts the step's flashes, those of repeats too."""

    title: str
    flashes: int
    sent: int = 0
    skipped: bool = False
    markers: tuple[str, ...] = ()
    stimulus: str = ""


class FormField(Struct, frozen=True):
    """A setting as the form shows it. A "choice" offers values, and takes typed ones too."""

    name: str
    value: str | bool
    panel: str
    caption: str
    hint: str = ""
    widget: Literal["text", "choice", "switch"] = "text"


class BenchState(Struct, frozen=True, kw_only=True):
    """`busy` says what is being waited for, and `error` why the last slow order failed.

    `step` indexes `steps`, and is None once they are over. `wait_s` is the time to its next flash,
    and `adapting` names the adaptation if that is what is waited for. `current` says what an
    impedance check would drive, or with `can_measure` false why there is none. `cues` counts
    those at which a bell is due, and `connection` how often the run has begun.

    `findings` are those of the run, and after the report those of the report. `notices` are their
    sentences.
    """

    stage: Stage = "setup"
    busy: str = ""
    error: str = ""
    notices: tuple[str, ...] = ()
    setup: Setup = Setup()
    found: Found = Found()
    current: str = ""
    can_measure: bool = False
    needs_yes: bool = False
    impedance_kohm: dict[str, float | None] = {}
    steps: tuple[StepState, ...] = ()
    step: int | None = None
    wait_s: float = 0.0
    adapting: str = ""
    paused: bool = False
    dark: bool = False
    cues: int = 0
    connection: int = 0
    recording: str = ""
    corrections: tuple[Correction, ...] = ()
    report: str = ""
    findings: tuple[Finding, ...] = ()
    form: tuple[FormField, ...] = ()
