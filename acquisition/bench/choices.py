"""A session's settings: as the form shows them, as they are remembered, and as a run takes them."""

import json
import os
import re
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.model.paths import write_files
from acquisition.settings.definitions import BenchSettings, RunSettings
from acquisition.settings.schema import options_of
from acquisition.settings.toml import to_toml
from stream_filters.model.bench import NO_PROTOCOL, PROTOCOL, SIMULATOR, FormField, Setup
from stream_filters.words import filter_name

# These would harm the next subject, or the next run, if they came back unseen.
_FOR_ONCE = ("subject", "note", "impedance", "record", "overwrite", "duration", "name", "view")


def with_choices(settings: BenchSettings, choices: Mapping[str, Any]) -> BenchSettings:
    """Put in values from the form, a script or bench.json. Empty text takes a setting away.

    The key `more` stands for the keys within it, wherever they are not given beside it.
    """
    values = {key: value for key, value in choices.items() if key != "more"}
    values |= {
        key: one for key, one in choices.get("more", {}).items() if values.get(key, "") == ""
    }
    defaults = BenchSettings()
    emptied = {
        name: None
        for key, value in values.items()
        if isinstance(value, str) and not value.strip()
        if (name := settings.field_named(key)) and getattr(defaults, name) is None
    }
    given = {key: one for key, one in values.items() if settings.field_named(key) not in emptied}
    return _layer(replace(settings, **emptied), given)  # type: ignore[arg-type]


def with_flags(settings: BenchSettings, flags: Mapping[str, Any]) -> BenchSettings:
    """Put a settings file and the command's flags over the choices that were remembered."""
    given = BenchSettings().with_arguments(flags)
    if unused := [name for name in ("record", "duration") if name in given.given]:
        text = f"A session has no use for {' or '.join(unused)}: it records by itself."
        emit("unused-setting", text)
    if "source" in given.given:  # The wiring of the last source is not this one's.
        settings = replace(settings, port=None, inputs="", bipolar=False)
    values = {k: v for k, v in given.values().items() if k in given.given and k not in unused}
    return _layer(settings, values)


def _layer(settings: BenchSettings, values: Mapping[str, Any]) -> BenchSettings:
    """The form has its own fields for the eyes and the subtraction, which follow a run's keys."""
    settings = replace(settings, given={}).with_arguments(values)
    implied: dict[str, Any] = {}
    if "eyes" in settings.given:
        implied["right_eye"], implied["left_eye"] = settings.eyes
    if "filters" in settings.given:
        implied["subtract"] = any(map(_is_subtraction, settings.filters))
    return replace(settings, **{k: v for k, v in implied.items() if k not in settings.given})


def form_of(settings: BenchSettings) -> tuple[FormField, ...]:
    rows = {name: option.form for name, option in options_of(BenchSettings).items() if option.form}
    values = _shown(settings)
    return tuple(
        FormField(name, values[name], row.panel, row.caption, row.hint, row.widget)
        for name, row in sorted(rows.items(), key=lambda item: item[1].row)
    )


def as_setup(settings: BenchSettings) -> Setup:
    """The form in which scripts and bench.json have the settings."""
    named = {key: one for key, one in _shown(settings).items() if key in Setup.__struct_fields__}
    usual = BenchSettings().values()
    more = {
        key: value
        for key, value in settings.values().items()
        if key not in named and key != "eyes" and value != usual.get(key)
    }
    return Setup(**named, more=more)


def _shown(settings: BenchSettings) -> dict[str, Any]:
    values = dict.fromkeys(options_of(BenchSettings), "") | settings.values()
    return values | {"triggers": settings.triggers or PROTOCOL}


def has_protocol(settings: BenchSettings) -> bool:
    return settings.protocol not in (NO_PROTOCOL, "")


def run_settings(settings: BenchSettings, protocol_stream: str) -> RunSettings:
    """The simulator's streams are those of `ergline simulate`."""
    source, triggers = str(settings.source), settings.triggers or PROTOCOL
    if source == SIMULATOR:
        source, triggers = "lsl:ergline-sim", "lsl:ergline-sim-flashes"
    is_board = not source.lower().startswith("lsl:")
    if is_board:
        source = _board(settings, triggers)
    line = None if settings.source == SIMULATOR else settings.trigger_address
    if triggers == PROTOCOL:
        triggers = f"lsl:{protocol_stream}"
    elif line and line.kind == "channel" and line.names is None and has_protocol(settings):
        triggers += f",names=lsl:{protocol_stream}"
    filters = [one for one in settings.filters if not _is_subtraction(one)]
    if settings.subtract:
        filters += [*filter(_is_subtraction, settings.filters)] or ["subtract-eyes:weight=auto"]
    return RunSettings().updated(
        settings.values(of=RunSettings)
        | {
            "source": source,
            "port": settings.port if is_board else None,
            "eyes": [settings.right_eye or "OD", settings.left_eye or "OS"],
            "triggers": triggers,
            "filters": filters or None,
        }
    )


def _is_subtraction(word: str) -> bool:
    return filter_name(word) == "subtract-eyes"


def _board(settings: BenchSettings, triggers: str) -> str:
    """A board's name takes the choices as options. A profile file makes them itself."""
    source = str(settings.source)
    if Path(source.partition(":")[0]).suffix or Path(source).is_absolute() or Path(source).exists():
        return source
    options = []
    if labels := [label.strip() for label in settings.inputs.split(",") if label.strip()]:
        options.append(f"channels={'+'.join(labels)}")
    if settings.bipolar:
        options.append("bipolar=true")
    if (pin := re.match(r"channel:([AD]\d+)\b", triggers)) and pin[1] not in labels:
        options.append(f"trigger={pin[1]}")
    options = [option for option in options if option.partition("=")[0] + "=" not in source]
    return source + ("," if ":" in source else ":") + ",".join(options) if options else source


def save_for_run(path: Path, settings: RunSettings, overwrite: bool) -> None:
    """Write a file that `run --config` takes."""
    if path.exists() and not overwrite:
        raise UserError(f"{path} exists. Choose another name.")
    values = {k: v for k, v in settings.values().items() if k not in _FOR_ONCE and v is not False}
    write_files({path: to_toml(values).encode()})


def remember(settings: BenchSettings) -> None:
    defaults = BenchSettings()
    kept = as_setup(replace(settings, **{name: getattr(defaults, name) for name in _FOR_ONCE}))
    try:
        write_files({_memory(): msgspec.json.format(msgspec.json.encode(kept))}, make_folders=True)
    except UserError:
        text = "This file cannot be written, so the choices are not remembered."
        emit("choices-not-kept", text, file=str(_memory()))


def remembered() -> BenchSettings:
    try:
        stored = msgspec.convert(json.loads(_memory().read_bytes()), Setup)
        return with_choices(BenchSettings(), msgspec.structs.asdict(stored))
    except FileNotFoundError:
        pass
    except (OSError, ValueError, msgspec.MsgspecError, UserError) as error:
        text = f"The choices cannot be read, and start afresh: {error}"
        emit("choices-not-kept", text, file=str(_memory()))
    return BenchSettings()


def _memory() -> Path:
    variable = "APPDATA" if sys.platform == "win32" else "XDG_CONFIG_HOME"
    return Path(os.environ.get(variable) or Path.home() / ".config", "ergline", "bench.json")
