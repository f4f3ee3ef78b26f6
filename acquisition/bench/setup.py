"""A session's choices: what there is to choose from, what they come to, and where they are kept."""

import contextlib
import json
import logging
import os
import re
import sys
from pathlib import Path
from typing import Any

import msgspec

from acquisition.bench.protocol import BUILT_IN
from acquisition.model.errors import UserError
from acquisition.run.settings import Settings, read_toml
from viewers.bench_state import NO_PROTOCOL, PROTOCOL, SIMULATOR, Found, Offer, Setup

log = logging.getLogger(__name__)

_OWN_KEYS = ("source", "port", "triggers", "subject", "note")
_NOT_KEPT = ("record", "overwrite", "duration", "name", "view", "impedance")


def find() -> Found:
    """The boards on USB, the LSL streams in reach, and the other boards. No network is searched."""
    import hardware_profiles
    from acquisition import lsl
    from acquisition.boards import ports
    from acquisition.lsl.outlets import SUFFIXES

    usb, plugged, others = ports.usb_ports(), [], []
    for profile in map(hardware_profiles.load, hardware_profiles.built_in_names()):
        is_wired = profile.link != "any" or bool(profile.impedance)
        offer = Offer(
            profile.description,
            profile.name,
            inputs="OD, OS" * is_wired,
            can_be_bipolar=profile.impedance == "cyton",
            pins=profile.pins,
            labels=profile.labels,
        )
        others.append(offer)
        plugged += [
            msgspec.structs.replace(
                offer, title=f"{offer.title}, on {port.device}", port=port.device
            )
            for port in usb
            if f"{port.vid:04x}:{port.pid:04x}" in profile.usb_ids
        ]
    streams, signals, markers = lsl.pylsl.resolve_streams(lsl.LOOK_S), [], []
    names = [stream.name() for stream in streams]
    beside = {n + suffix for n in names if f"{n}-status" in names for suffix in SUFFIXES[1:]}
    for stream in sorted((s for s in streams if s.name() not in beside), key=lambda s: s.name()):
        address = f"lsl:{stream.name()}"
        if names.count(stream.name()) > 1:
            address += f",host={stream.hostname()},type={stream.type()}"
        if stream.nominal_srate() and stream.channel_format() != lsl.pylsl.cf_string:
            size = f"{stream.channel_count()} channels at {stream.nominal_srate():g} Hz"
            labels: tuple[str, ...] = ()
            with contextlib.suppress(RuntimeError):  # Its labels can still be typed.
                labels = tuple(
                    c.label for c in lsl.read_channels(lsl.pylsl.StreamInlet(stream).info(1))
                )
            signals.append(Offer(f"LSL stream {stream.name()}, {size}", address, labels=labels))
        else:
            markers.append(address)
    simulator = Offer("The simulator", SIMULATOR, labels=("OD", "OS"))
    sources = (*plugged, *signals, simulator, *others)
    return Found(
        sources, tuple(port.device for port in usb), tuple(markers), (*BUILT_IN, NO_PROTOCOL)
    )


def as_settings(setup: Setup, protocol_stream: str) -> dict[str, Any]:
    """The keys of a settings file. The simulator's streams are those of `ergline simulate`."""
    source, triggers = setup.source.strip(), setup.triggers.strip() or PROTOCOL
    has_protocol = setup.protocol != NO_PROTOCOL
    if source == SIMULATOR:
        source, triggers = "lsl:ergline-sim", "lsl:ergline-sim-flashes"
    elif not source.lower().startswith("lsl:"):
        source = _board(source, setup, triggers)
    if triggers == PROTOCOL:
        triggers = f"lsl:{protocol_stream}"
    elif triggers.lower().startswith("channel:") and has_protocol and "names" not in triggers:
        triggers += f",names=lsl:{protocol_stream}"
    filters = list(Settings().updated(setup.more).filters)
    subtractions = [one for one in filters if one.startswith("subtract-eyes")]
    filters = [one for one in filters if one not in subtractions]
    filters += (subtractions or ["subtract-eyes:weight=auto"]) * setup.subtract
    values = {
        "source": source,
        "port": None if source.lower().startswith("lsl:") else setup.port.strip(),
        "eyes": [setup.right_eye.strip() or "OD", setup.left_eye.strip() or "OS"],
        "triggers": triggers,
        "filters": filters,
    }
    return setup.more | {key: value for key, value in values.items() if value}


def _board(source: str, setup: Setup, triggers: str) -> str:
    """A board's name takes the choices as options. A profile file makes them itself."""
    if Path(source.partition(":")[0]).suffix or Path(source).is_absolute() or Path(source).exists():
        return source
    options = []
    if labels := [label.strip() for label in setup.inputs.split(",") if label.strip()]:
        options.append(f"channels={'+'.join(labels)}")
    options += ["bipolar=true"] * setup.bipolar
    if (pin := re.match(r"channel:([AD]\d+)\b", triggers)) and pin[1] not in labels:
        options.append(f"trigger={pin[1]}")
    options = [option for option in options if option.partition("=")[0] + "=" not in source]
    return source + ("," if ":" in source else ":") * bool(options) + ",".join(options)


def from_settings(setup: Setup, options: dict[str, Any]) -> Setup:
    """The setup with a run's flags, and the settings file among them, put over it."""
    config = options.get("config")
    keys = [*(read_toml(config) if config else ()), *(k for k, v in options.items() if v)]
    keys = [key.strip().lower().replace("-", "_") for key in keys if key != "config"]
    settings = Settings().with_options(options)
    given = {
        key: getattr(settings, key) for key in ("filters" if k == "filter" else k for k in keys)
    }
    changes = {key: given.pop(key) for key in _OWN_KEYS if key in given}
    if "source" in changes:
        changes = {"port": "", "inputs": "", "bipolar": False} | changes
    if "eyes" in given:
        changes["right_eye"], changes["left_eye"] = given.pop("eyes")
    if "filters" in given:
        changes["subtract"] = any(one.startswith("subtract-eyes") for one in given["filters"])
    if unused := [key for key in ("record", "duration") if key in given]:
        log.warning("A session has no use for %s: it records by itself.", " or ".join(unused))
    return msgspec.structs.replace(setup, **changes, more=setup.more | _kept(given))


def save_settings(path: Path, values: dict[str, Any], overwrite: bool) -> None:
    """Write a file that `run --config` takes."""
    Settings().updated(values := _kept(values))
    text = "".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in values.items()
    )
    try:
        with path.open("w" if overwrite else "x", encoding="utf-8") as file:
            file.write(text.replace("\x7f", r"\u007f"))
    except FileExistsError:
        raise UserError(f"{path} exists. Choose another name.") from None
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}.") from error


def remember(setup: Setup) -> None:
    """All but the subject and the note, which must not pass to the next subject unseen."""
    kept = msgspec.structs.replace(setup, subject="", note="", more=_kept(setup.more))
    path = _memory()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(msgspec.json.format(msgspec.json.encode(kept)))
        path.with_suffix(".part").replace(path)
    except OSError as error:
        log.warning("The choices cannot be remembered in %s: %s.", path, error.strerror)


def remembered() -> Setup:
    try:
        return msgspec.json.decode(_memory().read_bytes(), type=Setup)
    except FileNotFoundError:
        pass
    except (OSError, ValueError, msgspec.MsgspecError) as error:
        log.warning("The choices in %s cannot be read (%s), and start afresh.", _memory(), error)
    return Setup()


def _kept(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key not in _NOT_KEPT}


def _memory() -> Path:
    variable = "APPDATA" if sys.platform == "win32" else "XDG_CONFIG_HOME"
    return Path(os.environ.get(variable) or Path.home() / ".config", "ergline", "bench.json")
