"""Biquad notches on the mains and its harmonics.

After Dwibedi and Ekka, "Improvement of SNR by Removing Power-line Interference from Noisy ECG
Signal": zeros on the unit circle, and poles at the same angle and a radius r,

    H(z) = g (1 − 2 cos ω z⁻¹ + z⁻²) / (1 − 2 r cos ω z⁻¹ + r² z⁻²).

Here g is chosen for unit gain at DC, so that an electrode's offset is not scaled.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from stream_filters.biquads import Biquads
from stream_filters.mains import require_below_half_rate, tune
from stream_filters.model.findings import Finding
from stream_filters.stage import Context, Filter, Floats, SettingError, Stage, is_whole, require

DEFAULT_RADIUS = 0.95


@dataclass(frozen=True)
class Notch(Filter):
    """Notches the first `harmonics` multiples of the mains.

    Give the poles' `radius` (0.95 by default), or else `width_hz` between the −3 dB points.
    """

    removes_hum = True
    bends_response_as = "notch"

    radius: float | None = None
    harmonics: int = 1
    width_hz: float | None = None

    def __post_init__(self) -> None:
        if self.radius is not None and self.width_hz is not None:
            raise SettingError("notch: give radius or width_hz, not both; each sets the other.")
        if self.radius is not None:
            require(0 <= self.radius < 1, "notch: radius", "from 0 to under 1", self.radius)
        if self.width_hz is not None:
            allowed = "from 0.001 to 50 Hz"
            require(0.001 <= self.width_hz <= 50, "notch: width_hz", allowed, self.width_hz)
        whole = is_whole(self.harmonics) and self.harmonics >= 1
        require(whole, "notch: harmonics", "a whole number from 1 up", self.harmonics)

    def build(self, context: Context) -> Stage:
        rate_hz = context.rate_hz
        require_below_half_rate("notch", context, self.harmonics)
        radius = DEFAULT_RADIUS if self.radius is None else self.radius
        if self.width_hz is not None:
            radius = math.exp(-math.pi * self.width_hz / rate_hz)
        findings = []
        if (width_hz := (1 - radius) * rate_hz / math.pi) > 50:
            text = (
                f"At {rate_hz:g} Hz, a notch of radius {radius:g} is about {width_hz:.0f} Hz wide "
                "and distorts the whole band. Set its width, as in notch:width_hz=2."
            )
            findings.append(Finding.of("filter-setting", text))

        def build_for(mains_hz: float) -> Stage:
            sections = design(mains_hz * np.arange(1.0, self.harmonics + 1) / rate_hz, radius)
            tuned = replace(context, mains_hz=mains_hz)
            return Biquads(sections, tuned, passes_dc=True, findings=findings)

        return tune(context, build_for)


def design(cycles_per_frame: Floats, radius: float) -> Floats:
    """A second-order section for each frequency."""
    middle = -2 * np.cos(2 * np.pi * cycles_per_frame)
    gain = (1 + radius * middle + radius**2) / (2 + middle)
    ones = np.ones_like(gain)
    return np.column_stack([gain, gain * middle, gain, ones, radius * middle, radius**2 * ones])
