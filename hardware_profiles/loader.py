"""Finds a profile by name or path, reads it, and merges it with its base."""

import codecs
import difflib
import os
import re
import tomllib
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import msgspec

from hardware_profiles import schema
from hardware_profiles.layout import board_ids, find_board, short_name
from hardware_profiles.profile import Counter, Profile, ProfileError
from hardware_profiles.resolve import resolve

MAX_FILE_BYTES = 1 << 20

_FOLDER = Path(__file__).with_name("boards")
_OPTIONS = ("bipolar", "channels", "gain", "rate_hz", "trigger")
_TABLES: dict[str, type[msgspec.Struct]] = {
    "channels": schema.ChannelEntry,
    "available_pins": schema.PinEntry,
    "driver": schema.DriverEntry,
    "counter": Counter,
}

Keys = dict[str, Any]


def built_in_names() -> list[str]:
    """The names of the profiles that come with ergline."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def brainflow_names() -> list[str]:
    """The names of BrainFlow's other boards. Some have no voltage inputs, and do not load."""
    return sorted(set(map(short_name, board_ids())) - set(built_in_names()))


def load(name_or_path: str | os.PathLike[str]) -> Profile:
    """Load a built-in profile, a BrainFlow board by its name, or a profile file.

    A name may carry settings, as in `cyton:channels=OD+OS,gain=12,trigger=A5`.
    Raises `ProfileError`.
    """
    text = os.fspath(name_or_path)
    name, _, options = text.partition(":")
    named = _named(name) if isinstance(name_or_path, str) else None
    if named is None and not _is_path(text):
        raise ProfileError(
            f"There is no board or profile file '{name}'.{_hint(name, _all_names())} "
            "`ergline profiles` lists the boards, and an LSL stream is written lsl:NAME."
        )
    try:
        if named is None:
            return _build(Path(text).stem, _from_file(Path(text)))
        return _build(short_name(name), named | _parse_options(options))
    except ProfileError as error:
        raise ProfileError(f"Profile {text}: {error}") from None


def _is_path(text: str) -> bool:
    # Unlike Path.exists, this takes a name that is too long for a missing file.
    return text.lower().endswith(".toml") or os.path.lexists(text) or Path(text).name != text


def _all_names() -> list[str]:
    return [*built_in_names(), *brainflow_names()]


def _named(name: str) -> Keys | None:
    """The keys of a built-in profile, or of a BrainFlow board with what is known of its family."""
    if short_name(name) in built_in_names():
        keys = _read(_FOLDER / f"{short_name(name)}.toml")
        return _over(keys.pop("base"), keys) if "base" in keys else keys
    board = find_board(name)
    if board is None:
        return None
    for relative in built_in_names():
        patterns = _read(_FOLDER / f"{relative}.toml").get("also", "").split()
        if any(fnmatchcase(board, pattern) for pattern in patterns):
            return _start_from(relative) | {"board": board, "description": ""}
    return {"board": board}


def _over(base: object, keys: Keys) -> Keys:
    under = _start_from(base)
    if isinstance(keys.get("driver"), dict):
        keys["driver"] = under.get("driver", {}) | keys["driver"]
    return under | keys


def _start_from(base: object) -> Keys:
    keys = _named(base) if isinstance(base, str) else None
    if keys is None:
        raise ProfileError(
            f"there is no board '{base}'.{_hint(str(base), _all_names())} "
            "`ergline profiles` lists the boards."
        )
    return keys


def _from_file(path: Path) -> Keys:
    keys = _read(path)
    _check_keys(keys, ["base", *schema.ProfileFile.__struct_fields__])
    if "base" in keys:
        return _over(keys.pop("base"), keys)
    if "board" in keys:
        return _over(keys.pop("board"), keys)
    raise ProfileError('it names no board. Start it with a line such as base = "cyton".')


def _read(path: Path) -> Keys:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ProfileError(f"cannot read it ({error.strerror}). Check the path.") from None
    except ValueError:
        raise ProfileError("this cannot be a file's name. Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise ProfileError("it is over 1 MB. A profile is a short TOML file.")
    # Text copied from a web page brings no-break spaces, which nobody can see to mend.
    text = re.sub(r"\r\n?", "\n", _decode(data)).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ProfileError(
            f'it is not valid TOML: {error}. Write key = value, with text in "straight quotes".'
        ) from None


def _decode(data: bytes) -> str:
    """Windows editors and shells write byte-order marks and UTF-16."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ProfileError(f"line {line} is not {encoding.upper()}. Save it as UTF-8.") from None


def _parse_options(options: str) -> Keys:
    keys: Keys = {}
    for option in filter(None, options.split(",")):
        key, _, value = (part.strip() for part in option.partition("="))
        key = "rate_hz" if key == "rate" else key
        _check_keys([key], _OPTIONS)
        if not value or key in keys:
            raise ProfileError(f"give {key} one value, as in cyton:channels=OD+OS,trigger=A5.")
        keys[key] = value.split("+") if key == "channels" else value
    return keys


def _build(name: str, keys: Keys) -> Profile:
    try:
        file = msgspec.convert(keys, schema.ProfileFile, strict=False)
    except msgspec.ValidationError as error:
        if unknown := re.search(r"unknown field `(.*?)`(?: - at `\$\.(\w+))?", str(error), re.S):
            table = _TABLES.get(unknown[2], schema.ProfileFile)
            _check_keys([unknown[1]], table.__struct_fields__)
        problem, _, place = str(error).replace("`", "").partition(" - at ")
        raise ProfileError(f"{place.replace('$.', '')} is wrong. {problem}.") from None
    return resolve(name, file)


def _check_keys(keys: Iterable[str], allowed: Iterable[str]) -> None:
    allowed = list(allowed)
    for key in keys:
        if key not in allowed:
            remedy = _hint(key, allowed) or f" The keys are {', '.join(allowed)}."
            raise ProfileError(f"there is no key '{key}'.{remedy}")


def _hint(word: str, choices: list[str]) -> str:
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    return f" Did you mean {close[0]}?" if close else ""
