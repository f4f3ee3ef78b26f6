"""All that is measured on one average."""

from dataclasses import dataclass

import numpy as np

from stream_filters.erg.average import NOISE_MS, Average
from stream_filters.erg.flash import FULL_FIELD, KERNEL, trough_and_peak
from stream_filters.erg.flicker import flicker_waves, fold
from stream_filters.erg.oscillations import LOWEST_RATE_HZ, Oscillations, oscillations
from stream_filters.erg.wave import Wave, quiet_stretch

_FEWEST_SAMPLES = 8


@dataclass(frozen=True)
class Measures:
    """A wave that is absent, lost in the noise or withheld is None, and `notes` say why.

    A flash response has `a`, `b` and `ops`; a kernel has N1 as `a` and P1 as `b`. A flicker
    response has `flicker` (trough to peak) and its first `harmonic` (zero to peak). `noise_uv`
    is peak to peak, over up to 100 ms of the average that hold no response.
    """

    a: Wave | None = None
    b: Wave | None = None
    ops: Oscillations | None = None
    flicker: Wave | None = None
    harmonic: Wave | None = None
    noise_uv: float | None = None
    notes: tuple[str, ...] = ()


def measure(average: Average, *, kernel: bool = False) -> Measures:
    """Measure an average, in a few milliseconds. `kernel` says that it is a multifocal one."""
    if not average.kept:
        return Measures(notes=("no sweep was kept",))
    if not np.isfinite(average.mean_uv).all():
        return Measures(notes=("the trace has missing samples",))
    if np.ptp(average.mean_uv) < 1e-9:
        return Measures(notes=("the trace is flat",))
    if average.flicker_hz:
        return _flicker(average)
    if len(average.time_ms) < _FEWEST_SAMPLES:
        return Measures(notes=("the trace has too few samples",))

    a, b, notes = trough_and_peak(average, KERNEL if kernel else FULL_FIELD)
    ops = None
    if not kernel:
        if a and b and b.uv < a.uv:
            notes.append(f"negative ERG: b/a is {b.uv / a.uv:.2f}")
        elif a and not b and a.interval_uv[0] > 0.75 * a.uv:
            notes.append("negative ERG")
        if average.rate_hz < LOWEST_RATE_HZ:
            notes.append(f"OPs withheld: {average.rate_hz:.0f} Hz is too low a rate")
        elif a or b:
            ops = oscillations(average, a, b)
            notes += _missing(ops)
    return Measures(a, b, ops, noise_uv=_noise_uv(average), notes=tuple(notes))


def _flicker(average: Average) -> Measures:
    cycle = average if average.parts_uv is not None else fold(average)
    wave, harmonic, notes = flicker_waves(cycle)
    errors = cycle.errors_uv
    # Flicker leaves no time without a response, so the noise comes from the cycles' scatter.
    noise_uv = None if errors is None else float(np.ptp(errors, axis=1).mean())
    notes.append("flicker has no a- or b-wave")
    return Measures(flicker=wave, harmonic=harmonic, noise_uv=noise_uv, notes=tuple(notes))


def _noise_uv(average: Average) -> float:
    time_ms = average.time_ms
    before = average.mean_uv[(time_ms < -1e-6) & (time_ms >= -NOISE_MS - 1e-6)]
    return float(np.ptp(before if len(before) >= 5 else quiet_stretch(time_ms, average.mean_uv)))


def _missing(ops: Oscillations) -> list[str]:
    lost = [f"O{order}" for order, wave in enumerate(ops.waves, 1) if wave is None]
    if ops.sum_uv is None:
        return ["no OP stands out of the noise"]
    return [f"{', '.join(lost)} not found, and not in the OP sum"] if lost else []
