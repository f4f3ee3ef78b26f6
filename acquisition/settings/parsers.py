"""Checks a setting's value, as typed after a flag, read from a file or passed from Python.

Each parser takes the value and the words that name it in a message. It also takes its own result.
"""

import math
import os
from collections.abc import Iterable, Mapping

from acquisition.model.errors import UserError


def text(value: object, what: str) -> str:
    """One line that is not empty."""
    if isinstance(value, bool | list | dict) or not (line := str(value).strip()):
        raise UserError(f"{what} must be a word, not {value!r}.")
    if any(char < " " or "\ud800" <= char <= "\udfff" for char in line):
        raise UserError(
            f"{what} holds a control character: {line!r}. In TOML, use 'single' quotes."
        )
    return line


def text_or_empty(value: object, what: str) -> str:
    return text(value, what) if str(value).strip() else ""


def exact_text(value: object, what: str) -> str:
    """A name that must match a file, or something in one, letter for letter."""
    if isinstance(value, bool | list | dict):
        raise UserError(f"{what} must be a name, not {value!r}.")
    return os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)


def words(value: object, what: str) -> tuple[str, ...]:
    """A list, or one item alone."""
    items = value if isinstance(value, list | tuple) else [value]
    if not items:
        raise UserError(f"{what} is an empty list. Name at least one, or leave it out.")
    return tuple(text(item, what) for item in items)


def labels(value: object, what: str) -> tuple[str, ...]:
    """A list, or text with commas between the items."""
    return words(value.split(",") if isinstance(value, str) else value, what)


def subjects(value: object, what: str) -> tuple[str, ...]:
    """As `labels`, but an item may be empty, for a subject that is not known."""
    return tuple("" if item is None else str(item).strip() for item in _items(value))


def eye_pair(value: object, what: str) -> tuple[str, ...]:
    pair = labels(value, what)
    if len(pair) != 2 or pair[0] == pair[1]:
        raise UserError(f"{what} takes the right eye's and the left's, as A,B; not {value!r}.")
    return pair


def mains(value: object, what: str) -> str:
    word = str(value).lower().removesuffix("hz").strip().removesuffix(".0")
    if word not in ("auto", "50", "60"):
        raise UserError(f"{what} must be auto, 50 or 60, not {value!r}.")
    return word


def voltage_unit(value: object, what: str) -> str:
    from acquisition.model.units import microvolts_per  # It loads numpy, which --help does not.

    if microvolts_per(unit := text(value, what)) is None:
        raise UserError(f"{what} must be V, mV, uV or nV, not {value!r}.")
    return unit


def kind(value: object, what: str) -> str:
    from stream_filters.erg.kinds import KINDS  # It loads scipy.

    if str(value) not in KINDS:
        raise UserError(f"{what} is one of {', '.join(KINDS)}; not {value!r}.")
    return str(value)


def positive(value: object, what: str) -> float:
    if not 0 < (number := _number(value)) < math.inf:
        raise UserError(f"{what} must be a number above 0, not {value!r}.")
    return number


def limit(value: object, what: str) -> float:
    if not (number := _number(value)) > 0:
        raise UserError(f"{what} must be a number above 0, or inf; not {value!r}.")
    return number


def span_ms(value: object, what: str) -> tuple[float, float]:
    """The time before a flash, with either sign, and the time after it."""
    numbers = [_number(item) for item in _items(value)]
    if len(numbers) != 2 or any(map(math.isnan, numbers)):
        raise UserError(f"{what} must be two numbers, as 100,250, not {value!r}.")
    return abs(numbers[0]), numbers[1]


def switch(value: object, what: str) -> bool:
    if value not in (True, False):
        raise UserError(f"{what} must be true or false, with no quotes; not {value!r}.")
    return bool(value)


def _items(value: object) -> list[object]:
    if isinstance(value, str):
        return [*value.split(",")]
    is_list = isinstance(value, Iterable) and not isinstance(value, Mapping)
    return [*value] if is_list else [value]  # type: ignore[misc]


def _number(value: object) -> float:
    try:
        return float(str(value))
    except ValueError:
        return math.nan
