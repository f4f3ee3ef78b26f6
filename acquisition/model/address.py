"""The words that name a stream or a channel: `lsl:NAME,delay_ms=5`, `channel:LABEL`."""

import difflib
import logging
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from acquisition.model.errors import UserError

log = logging.getLogger(__name__)

_PICKS = ("source_id", "host")
_KEYS: dict[str, dict[str, tuple[str, ...]]] = {
    "--source": {"lsl": _PICKS},
    "--reference": {"lsl": (*_PICKS, "channel"), "channel": ()},
    "--triggers": {
        "lsl": (*_PICKS, "channel", "delay_ms", "threshold"),
        "channel": ("threshold", "delay_ms"),
    },
}
_OPTION = re.compile(r",\s*([\w-]+)\s*=")
_MAX_DELAY_MS = 5000


@dataclass(frozen=True)
class Address:
    """An LSL stream, or a channel of the signal, with the options that follow its name."""

    name: str
    kind: str = "lsl"
    source_id: str | None = None
    host: str | None = None
    channel: str | None = None
    delay_ms: float = 0.0
    threshold: float | None = None


def nearest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about a mistyped `word`: the likely choice, and the choices."""
    by_case = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), by_case, 1)
    names = list(by_case.values())
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    guess = f"Did you mean {by_case[close[0]]!r}? " if close else ""
    return f"{guess}Choose from: {listed}." if names else "There is none to choose from."


def parse_address(word: str, flag: str) -> Address:
    """Read the value of `flag`. A name may hold commas and colons."""
    kind, _, rest = word.partition(":")
    kind = kind.strip().lower()
    name, *pairs = (part.strip() for part in _OPTION.split(rest))
    if kind not in _KEYS[flag] or not name:
        forms = " or ".join("lsl:NAME" if k == "lsl" else "channel:LABEL" for k in _KEYS[flag])
        raise UserError(f"{flag} takes {forms}, not {word!r}.")
    options: dict[str, Any] = {}
    for typed, value in zip(pairs[::2], pairs[1::2], strict=True):
        key = typed.lower().replace("-", "_")
        if key not in _KEYS[flag][kind]:
            raise UserError(f"{flag} has no option {typed!r}. {nearest(key, _KEYS[flag][kind])}")
        if key in options:
            raise UserError(f"{flag} has {key} twice. Keep one.")
        is_number = key in ("delay_ms", "threshold")
        options[key] = parse_number(value, f"{key} in {flag}") if is_number else value
    address = Address(name, kind, **options)
    if abs(address.delay_ms) > _MAX_DELAY_MS:
        raise UserError(f"delay_ms must be within ±{_MAX_DELAY_MS}, not {address.delay_ms:g}.")
    return address


def parse_number(text: object, what: str) -> float:
    """A finite number."""
    try:
        if math.isfinite(number := float(str(text))):
            return number
    except ValueError:
        pass
    raise UserError(f"{what} must be a number such as 12.5, not {text!r}.")


def pick_channel(address: Address, labels: Sequence[str]) -> int:
    """The column of a side stream that is meant."""
    if address.channel is None:
        if len(labels) > 1:
            log.info(
                "Of %r, the first channel (%s) is used. For another, add ,channel=LABEL.",
                address.name,
                labels[0],
            )
        return 0
    if address.channel not in labels:
        raise UserError(
            f"{address.name!r} has no channel {address.channel!r}. "
            + nearest(address.channel, labels)
        )
    return labels.index(address.channel)
