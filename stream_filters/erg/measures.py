"""All that is measured on one average."""

from dataclasses import dataclass

import numpy as np

from stream_filters.erg.average import NOISE_MS, Average
from stream_filters.erg.flash import trough_and_peak
from stream_filters.erg.wave import Wave


@dataclass(frozen=True)
class Measures:
    """A wave that is absent, lost in the noise or withheld is None, and `notes` say why.

    A flash response has `a` and `b`, and a flicker response has `flicker`. `noise_uv` is peak
    to peak, over up to 100 ms of the average that hold no response.
    """

    a: Wave | None = None
    b: Wave | None = None
    flicker: Wave | None = None
    noise_uv: float | None = None
    notes: tuple[str, ...] = ()


def measure(average: Average) -> Measures:
    """Measure an average. It takes a few milliseconds."""
    if not average.kept or average.flicker_hz:
        return Measures(notes=("no sweep was kept",))
    a, b, notes = trough_and_peak(average)
    before = average.mean_uv[(average.time_ms < 0) & (average.time_ms >= -NOISE_MS)]
    return Measures(a, b, noise_uv=float(np.ptp(before)), notes=tuple(notes))
