"""Causal band limits: Butterworth filters, 3 dB down at `hz`."""

from dataclasses import dataclass

from stream_filters.biquads import Biquads
from stream_filters.stage import Context, Filter, Stage, is_whole, require

HIGHEST_ORDER = 8


@dataclass(frozen=True)
class Highpass(Filter):
    """Takes out the offset, and what is slower than `hz`."""

    bends_response_as = "highpass"

    hz: float = 0.3
    order: int = 2

    def build(self, context: Context) -> Stage:
        return _butterworth("highpass", self.hz, self.order, context)


@dataclass(frozen=True)
class Lowpass(Filter):
    """Takes out what is faster than `hz`."""

    bends_response_as = "lowpass"

    hz: float = 300.0
    order: int = 2

    def build(self, context: Context) -> Stage:
        return _butterworth("lowpass", self.hz, self.order, context)


def _butterworth(kind: str, hz: float, order: int, context: Context) -> Stage:
    # Under the lowest corner, rounding would move the poles.
    lowest_hz, half_hz = context.rate_hz * 1e-7, context.rate_hz / 2
    allowed = f"from {lowest_hz:g} to under {half_hz:g} Hz (half the rate)"
    require(lowest_hz <= hz < half_hz, f"{kind}: hz", allowed, hz)
    allowed = f"a whole number from 1 to {HIGHEST_ORDER}"
    require(is_whole(order) and 1 <= order <= HIGHEST_ORDER, f"{kind}: order", allowed, order)

    from scipy.signal import butter  # It takes a second to import, and only these filters use it.

    sections = butter(order, hz, kind, fs=context.rate_hz, output="sos")
    return Biquads(sections, context, passes_dc=kind == "lowpass")
