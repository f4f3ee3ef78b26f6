"""The words that name a stream or a channel: `lsl:NAME,delay_ms=5`, `channel:LABEL`."""

import difflib
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from acquisition.model.errors import UserError
from acquisition.model.findings import emit

_PICKS = ("source_id", "host", "type")
_LINE = ("threshold", "delay_ms", "edge", "holdoff_ms")
_KEYS: dict[str, dict[str, tuple[str, ...]]] = {
    "--source": {"lsl": _PICKS},
    "--reference": {"lsl": (*_PICKS, "channel"), "channel": ()},
    "--triggers": {
        "lsl": (*_PICKS, "channel", *_LINE),
        "channel": (*_LINE, "names"),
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
    type: str | None = None
    edge: str | None = None
    holdoff_ms: float | None = None
    names: "Address | None" = None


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
    picks = ""  # Those after names= are its stream's.
    for typed, value in zip(pairs[::2], pairs[1::2], strict=True):
        key = typed.lower().replace("-", "_")
        if "names" in options and key in (*_PICKS, "channel"):
            picks += f",{key}={value}"
            continue
        if key not in _KEYS[flag][kind]:
            raise UserError(f"{flag} has no option {typed!r}. {nearest(key, _KEYS[flag][kind])}")
        if key in options:
            raise UserError(f"{flag} has {key} twice. Keep one.")
        is_number = key in ("delay_ms", "threshold", "holdoff_ms")
        options[key] = parse_number(value, f"{key} in {flag}") if is_number else value
    if "names" in options:
        if not options["names"].lower().startswith("lsl:"):
            raise UserError(f"names in {flag} takes lsl:NAME, not {options['names']!r}.")
        options["names"] = parse_address(options["names"] + picks, flag)
    address = Address(name, kind, **options)
    if address.edge not in (None, "rising", "falling"):
        raise UserError(f"edge in {flag} must be rising or falling, not {address.edge!r}.")
    if (address.holdoff_ms or 0) < 0:
        raise UserError(f"holdoff_ms in {flag} must be 0 or more, not {address.holdoff_ms:g}.")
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
            emit(
                "layout-assumed",
                f"Of {address.name!r}, the first channel ({labels[0]}) is used. "
                "For another, add ,channel=LABEL.",
            )
        return 0
    if address.channel not in labels:
        raise UserError(
            f"{address.name!r} has no channel {address.channel!r}. "
            + nearest(address.channel, labels)
        )
    return labels.index(address.channel)
