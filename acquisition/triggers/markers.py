"""A marker stream: which of its samples are markers, and their names."""

from acquisition.model.address import Address


def marker_text(value: float) -> str:
    """A numeric marker as a label: 1.0 is `1`."""
    return str(int(value)) if float(value).is_integer() else f"{value:.7g}"


def is_trigger_signal(address: Address, rate_hz: float, type_: str) -> bool:
    """Whether a numeric stream's edges are the triggers, rather than each of its samples."""
    return rate_hz > 0 and (address.threshold is not None or "marker" not in type_.lower())
