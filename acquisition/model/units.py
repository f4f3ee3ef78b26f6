"""Which channels are voltages, and how many microvolts their unit is."""

import math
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
    """The size of a voltage unit, such as `mV`, `0.1 uV` or MNE's power of ten `-6`; else None."""
    text = unit.strip().casefold()
    if scaled := re.fullmatch(r"([-+.\de]+) (.+)", text):
        factor, size = _factor(scaled[1]), microvolts_per(scaled[2])
        return factor and size and factor * size
    match = re.fullmatch(r"(.*?)[ -]?v(olts?)?", text)
    return _PREFIXES.get(match[1]) if match else _POWERS.get(text)


def _factor(text: str) -> float | None:
    try:
        return factor if math.isfinite(factor := float(text)) and factor else None
    except ValueError:
        return None


def is_voltage_type(type_: str) -> bool:
    """Whether a stream's type is that of an amplifier's signal."""
    return bool(re.fullmatch(r"e[ecmorx]g|ekg|ecog|lfp|vep", type_.strip().casefold()))


def is_unstated(unit: str) -> bool:
    """Whether the source says nothing of its unit."""
    return unit.strip().casefold() in _UNSTATED


def describe_channel(label: str, unit: str = "", type_: str = "", factor: str = "") -> Channel:
    """Tell a channel's kind from what a stream or a file says. A count is `factor` units."""
    names = (type_.strip().casefold(), label.strip().casefold())
    kind: Kind = "other"
    if any(_TRIGGER.fullmatch(name) for name in names):
        kind = "trigger"
    elif not any(_OTHER.fullmatch(name) for name in names) and (
        is_unstated(unit) or microvolts_per(unit) or _UNSCALED.fullmatch(unit.strip().casefold())
    ):
        kind = "signal"
    if kind == "signal" and (size := _factor(factor)) not in (None, 1):
        unit = f"{size!r} {MICROVOLTS if is_unstated(unit) else unit}"
    return Channel(label, unit, kind)
