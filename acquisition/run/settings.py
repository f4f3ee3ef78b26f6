"""The settings of a run, from flags, a TOML file or a recording. All three spell them alike."""

import codecs
import dataclasses
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acquisition.model.address import Address, nearest, parse_address, parse_number
from acquisition.model.errors import UserError
from acquisition.model.limits import MAX_LINE_BYTES
from acquisition.model.units import microvolts_per

CLEANING = ("filters", "mains", "reference", "triggers", "eyes", "eye_codes", "flashes", "unit")


@dataclass(frozen=True)
class Settings:
    """Each field is the flag of its name. `--reference` and `--triggers` may be `none`."""

    filters: tuple[str, ...] = ("rls",)
    mains: str = "auto"
    reference: str | None = None
    triggers: str | None = None
    eyes: tuple[str, str] = ("OD", "OS")
    eye_codes: tuple[str, str] | None = None
    flashes: tuple[str, ...] | None = None
    unit: str | None = None
    source: str | None = None
    port: str | None = None
    name: str = "ergline"
    record: str | None = None
    duration: float | None = None
    view: bool = False
    local: bool = False
    overwrite: bool = False
    subject: str | None = None
    note: str | None = None
    impedance: str | None = None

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
        """The settings that shape the result, as plain data that `updated` takes back."""
        values = {key: getattr(self, key) for key in CLEANING}
        return {k: list(v) if isinstance(v, tuple) else v for k, v in values.items() if v}

    def updated(self, values: Mapping[str, Any], where: str = "") -> "Settings":
        """A copy with `values` checked and put in. `where` names their file in messages."""
        changes: dict[str, Any] = {}
        for typed, value in values.items():
            key = typed.strip().lower().replace("-", "_")
            key = "filters" if key == "filter" else key
            if key not in _READERS:
                raise UserError(
                    f"{where or 'ergline'} has no setting {typed!r}. {nearest(key, _READERS)}"
                )
            if key in changes:
                raise UserError(f"{where} sets {key} twice. Keep one.")
            flag = "--filter" if key == "filters" else "--" + key.replace("_", "-")
            if value is not None:
                changes[key] = _READERS[key](value, f"{typed} in {where}" if where else flag)
        settings = dataclasses.replace(self, **changes)
        _ = settings.reference_address, settings.trigger_address
        return settings

    def with_options(self, options: Mapping[str, Any]) -> "Settings":
        """A copy with the file that `config` names put in, and over that the other options."""
        config = options.get("config")
        settings = self.updated(read_toml(config), str(config)) if config else self
        given = {k: v for k, v in options.items() if k != "config" and v is not False}
        return settings.updated(given)


def read_toml(path: Path | str) -> dict[str, Any]:
    """A TOML file, also as Windows editors save it."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_LINE_BYTES + 1)
        if len(data) > MAX_LINE_BYTES:
            raise UserError(f"{path} is over {MAX_LINE_BYTES} bytes, too long for settings.")
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads("\n".join(text.replace("\r\n", "\n").split("\r")))
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        raise UserError(f"{path} is not UTF-8 at byte {error.start}. Save it as UTF-8.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(
            f"{path} is not valid TOML: {error}. Write one `key = value` a line, with text in "
            "straight quotes, and a Windows path in 'single' ones."
        ) from error


def _address(word: str | None, flag: str) -> Address | None:
    return None if word is None or word.lower() == "none" else parse_address(word, flag)


def _text(value: object, what: str) -> str:
    if isinstance(value, bool | list | dict) or not (text := str(value).strip()):
        raise UserError(f"{what} must be a word, not {value!r}.")
    if any(char < " " or "\ud800" <= char <= "\udfff" for char in text):
        raise UserError(
            f"{what} holds a control character: {text!r}. In TOML, use 'single' quotes."
        )
    return text


def _words(value: object, what: str) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    if not items:
        raise UserError(f"{what} is an empty list. Name at least one, or leave it out.")
    return tuple(_text(item, what) for item in items)


def _list(value: object, what: str) -> tuple[str, ...]:
    return _words(value.split(",") if isinstance(value, str) else value, what)


def _pair(value: object, what: str) -> tuple[str, ...]:
    pair = _list(value, what)
    if len(pair) != 2 or pair[0] == pair[1]:
        raise UserError(f"{what} takes the right eye's and the left's, as A,B; not {value!r}.")
    return pair


def _mains(value: object, what: str) -> str:
    text = str(value).lower().removesuffix("hz").strip().removesuffix(".0")
    if text not in ("auto", "50", "60"):
        raise UserError(f"{what} must be auto, 50 or 60, not {value!r}.")
    return text


def _unit(value: object, what: str) -> str:
    if microvolts_per(text := _text(value, what)) is None:
        raise UserError(f"{what} must be V, mV, uV or nV, not {value!r}.")
    return text


def _seconds(value: object, what: str) -> float:
    if (seconds := parse_number(value, what)) <= 0:
        raise UserError(f"{what} must be more than 0 seconds, not {seconds:g}.")
    return seconds


def _switch(value: object, what: str) -> bool:
    if not isinstance(value, bool):
        raise UserError(f"{what} must be true or false, with no quotes; not {value!r}.")
    return value


_READERS: dict[str, Callable[[object, str], object]] = {
    "filters": _words,
    "mains": _mains,
    "eyes": _pair,
    "eye_codes": _pair,
    "flashes": _list,
    "unit": _unit,
    "duration": _seconds,
    **dict.fromkeys(("reference", "triggers", "source", "port", "name", "record"), _text),
    **dict.fromkeys(("subject", "note", "impedance"), _text),
    **dict.fromkeys(("view", "local", "overwrite"), _switch),
}
