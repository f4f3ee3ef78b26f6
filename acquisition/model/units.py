"""Which channels are voltages, and how many microvolts their unit is."""

import re

from acquisition.model.signals import Channel, Kind

MICROVOLTS = "microvolts"

_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "μ": 1.0, "micro": 1.0}
_PREFIXES |= {"n": 1e-3, "nano": 1e-3}
_POWERS = {"0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3}
_UNSTATED = {"", "none", "n/a", "na", "unknown", "?"}
_UNSCALED = re.compile(r"(adc[ _]?)?counts?|adc|adu|raw|lsb|a\.?u\.?|arbitrary|digital units?")
_TRIGGER = re.compile(r"(trig(ger)?s?|trg|stim|sti|status|markers?|events?|photodiode)[ _]?\d*")
_OTHER = re.compile(r"acc(el.*|[ _]?[xyz])?|gyro.*|counter|battery|timestamps?")


def microvolts_per(unit: str) -> float | None:
    """The size of a voltage unit, such as `mV` or MNE's power of ten `-6`; else None."""
    text = unit.strip().casefold()
    match = re.fullmatch(r"(.*?)[ -]?v(olts?)?", text)
    return _PREFIXES.get(match[1]) if match else _POWERS.get(text)


def is_unstated(unit: str) -> bool:
    """Whether the source says nothing of its unit."""
    return unit.strip().casefold() in _UNSTATED


def describe_channel(label: str, unit: str = "", type_: str = "") -> Channel:
    """Tell a channel's kind from what a stream or a file says of it."""
    names = (type_.strip().casefold(), label.strip().casefold())
    kind: Kind = "other"
    if any(_TRIGGER.fullmatch(name) for name in names):
        kind = "trigger"
    elif not any(_OTHER.fullmatch(name) for name in names) and (
        is_unstated(unit) or microvolts_per(unit) or _UNSCALED.fullmatch(unit.strip().casefold())
    ):
        kind = "signal"
    return Channel(label, unit, kind)
