"""The command line's filter words, `NAME[:key=value,...]`, and the one table of their names."""

import dataclasses
import difflib
import re
from collections.abc import Iterable
from importlib import import_module
from typing import Any, Literal, get_args, get_origin, get_type_hints

from stream_filters.stage import Filter, SettingError

# A name with several forms takes the first that knows all the keys given. A module is imported
# only when its filter is asked for.
FILTERS: dict[str, tuple[str, ...]] = {
    "rls": ("rls.Rls", "toda.Toda"),
    "notch": ("notch.Notch",),
    "comb": ("comb.Comb",),
    "subtract-eyes": ("eyes.SubtractEyes",),
    "highpass": ("band.Highpass",),
    "lowpass": ("band.Lowpass",),
    "none": ("passthrough.Passthrough",),
}

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?) *([a-z]*)", re.ASCII)
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def filter_name(word: str) -> str | None:
    """The key of `FILTERS` that a word begins with, found without loading the filter."""
    return _match(word.partition(":")[0], FILTERS)


def parse_filter(word: str) -> Filter:
    """The filter that a word names. Letter case, spaces, and `-` against `_` do not matter."""
    head, _, tail = word.partition(":")
    name = filter_name(word)
    if name is None:
        raise SettingError(
            f"There is no filter {head.strip()!r}.{_nearest(head, FILTERS)} The filters are "
            f"{', '.join(FILTERS)}, and settings follow a colon, as in notch:harmonics=3."
        )
    texts = _split_settings(name, tail)
    known: dict[str, Any] = {}
    for path in FILTERS[name]:
        form = _load(path)
        hints = get_type_hints(form)
        types = {field.name: hints[field.name] for field in dataclasses.fields(form)}
        keys = [_match(key, types) for key in texts]
        if None not in keys:
            pairs = zip(filter(None, keys), texts.values(), strict=True)
            made: Filter = form(**{key: _value(name, key, text, types[key]) for key, text in pairs})
            return made
        known |= types
    for key in texts:
        if _match(key, known) is None:
            offer = f"Its settings are {', '.join(known)}." if known else "It takes none."
            raise SettingError(f"{name} has no setting {key!r}.{_nearest(key, known)} {offer}")
    raise SettingError(f"{name}: {' and '.join(texts)} belong to different forms of this filter.")


def _load(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"stream_filters.{module}"), name)


def _plain(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.lower())


def _match(text: str, names: Iterable[str]) -> str | None:
    return next((name for name in names if _plain(name) == _plain(text)), None)


def _nearest(text: str, names: Iterable[str]) -> str:
    close = difflib.get_close_matches(text.strip().lower()[:80], list(names), n=2, cutoff=0.55)
    return f" Did you mean {' or '.join(close)}?" if close else ""


def _split_settings(name: str, tail: str) -> dict[str, str]:
    texts: dict[str, str] = {}
    for part in filter(str.strip, tail.split(",")):
        key, equals, text = (piece.strip() for piece in part.partition("="))
        if not (key and equals and text):
            comma = " A decimal takes a point, not a comma." if texts and key.isdigit() else ""
            raise SettingError(
                f"{name}: write each setting as key=value, not as {part.strip()!r}.{comma}"
            )
        if _match(key, texts):
            raise SettingError(f"{name}: {key!r} is given twice; give it once.")
        texts[key] = text
    return texts


def _value(name: str, key: str, text: str, hint: Any) -> object:
    """Read `text` as the type of the filter's field. The filter itself checks the range."""
    kinds = (hint,) if get_origin(hint) in (None, Literal) else get_args(hint)
    choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    if choice := _match(text, choices):
        return choice
    if bool in kinds and text.lower() in _SWITCHES:
        return _SWITCHES[text.lower()]
    found = _NUMBER.fullmatch(text.lower())
    if found and found[2] in {"", key.rpartition("_")[2]} & {"", "hz", "ms", "s"}:
        number = float(found[1])
        if float in kinds:
            return number
        if int in kinds and number.is_integer():
            return int(number)
    names = {float: "a number", int: "a whole number", bool: "true or false"}
    allowed = [names[kind] for kind in kinds if kind in names] + choices
    raise SettingError(f"{name}: {key} must be {' or '.join(allowed)}, not {text!r}.")
