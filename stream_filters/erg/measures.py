"""All that is measured on one average."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import EllipsisType

import numpy as np

from stream_filters.erg.average import NOISE_MS, Average
from stream_filters.erg.flicker import flicker_waves, fold
from stream_filters.erg.kinds import KINDS, Kind, title
from stream_filters.erg.oscillations import (
    COUNT,
    LOWEST_RATE_HZ,
    Oscillations,
    oscillations,
    with_marks,
)
from stream_filters.erg.transient import Marks, find_waves
from stream_filters.erg.wave import Wave, quiet_stretches
from stream_filters.stage import SettingError
from stream_filters.stated import OPS

OP_NAMES = tuple(f"o{order + 1}" for order in range(COUNT))
_FEWEST_SAMPLES = 8


@dataclass(frozen=True, init=False)
class Measures:
    """A wave that is absent, lost in the noise or withheld is None, and `notes` say why.

    `waves` has each wave that can be marked under its name, such as "b", "p50" or "o2". `names`
    are those of the kind of response, in their order, and `b_from` says whether its peak counts
    from the "trough" or the "baseline". A flash response has `ops`. A flicker response has the
    wave "flicker" (trough to peak) and its first `harmonic` (zero to peak). `noise_uv` is peak to
    peak, over up to 100 ms of the average that hold no response. `removed` names the waves that a
    researcher has taken away.

    `a`, `b` and `after` are aliases for the first trough, the peak and the later trough of any
    kind, and `flicker` for that wave.
    """

    waves: Mapping[str, Wave | None] = field(hash=False)
    names: tuple[str, ...]
    ops: Oscillations | None
    harmonic: Wave | None
    noise_uv: float | None
    notes: tuple[str, ...]
    b_from: str | None
    removed: tuple[str, ...]

    def __init__(
        self,
        a: Wave | EllipsisType | None = ...,
        b: Wave | EllipsisType | None = ...,
        ops: Oscillations | None = None,
        flicker: Wave | EllipsisType | None = ...,
        harmonic: Wave | None = None,
        noise_uv: float | None = None,
        notes: tuple[str, ...] = (),
        after: Wave | EllipsisType | None = ...,
        b_from: str | None = None,
        names: tuple[str, ...] = (),
        removed: tuple[str, ...] = (),
        *,
        waves: Mapping[str, Wave | None] | None = None,
    ) -> None:
        aliases = zip((*_transient_names(names), "flicker"), (a, b, after, flicker), strict=True)
        by_name = {
            **dict.fromkeys(names),
            **(waves or {}),
            **{name: wave for name, wave in aliases if wave is not ... and (wave or name in names)},
            **dict(zip(OP_NAMES, ops.waves if ops else (), strict=False)),
        }
        vars(self).update(
            waves=by_name,
            names=names,
            ops=ops,
            harmonic=harmonic,
            noise_uv=noise_uv,
            notes=notes,
            b_from=b_from,
            removed=removed,
        )

    @property
    def b_a_ratio(self) -> float | None:
        a, b = self.waves.get("a"), self.waves.get("b")
        return b.uv / a.uv if a and b and a.uv > 0 else None

    @property
    def a(self) -> Wave | None:
        return self.waves.get(_transient_names(self.names)[0])

    @property
    def b(self) -> Wave | None:
        return self.waves.get(_transient_names(self.names)[1])

    @property
    def after(self) -> Wave | None:
        return self.waves.get(_transient_names(self.names)[2])

    @property
    def flicker(self) -> Wave | None:
        return self.waves.get("flicker")


def _transient_names(names: tuple[str, ...]) -> tuple[str, ...]:
    """What a kind calls its trough, peak and later trough. Where it has none, a flash's name."""
    own = tuple(name for name in names if name != "flicker")
    return (*own, *KINDS["flash"].waves[len(own) :])[:3]


def measure(
    average: Average,
    *,
    kernel: bool = False,
    kind: Kind | str = "flash",
    adaptation: str | None = None,
    marks: Marks | None = None,
) -> Measures:
    """Measure an average, in a few milliseconds. `kernel=True` is `kind="kernel"`.

    A flash's `adaptation` is "dark", "light" or not known. `marks` overrule the search.
    """
    kind = "kernel" if kernel else kind
    if isinstance(kind, str) and kind not in (*KINDS, OPS):
        raise SettingError(f"The kinds of response are {', '.join(KINDS)}, not {kind!r}.")
    known = KINDS.get(kind) if isinstance(kind, str) else kind
    names = ("flicker",) if average.flicker_hz else known.waves if known else ()
    if reason := _unfit(average):
        return Measures(notes=(reason,), names=names)
    marks = marks or {}
    if average.flicker_hz:
        measures = _flicker(average, marks)
    else:
        measures = _transient(average, known, adaptation, marks) if known else Measures()
        if not known or known.name == "flash":
            measures = _with_ops(average, measures, marks, whole=not known)
        measures = replace(measures, noise_uv=_noise_uv(average))
    measures = replace(measures, names=names)
    doubtful = [title(name) for name, wave in measures.waves.items() if wave and wave.doubtful]
    notes = [f"doubtful: {', '.join(doubtful)}"] * bool(doubtful)
    notes += [f"{title(n)} {'removed' if ms is None else 'set'} by hand" for n, ms in marks.items()]
    removed = tuple(name for name, ms in marks.items() if ms is None)
    return replace(measures, notes=(*measures.notes, *notes), removed=removed)


def _unfit(average: Average) -> str | None:
    if not average.kept:
        return "no sweep was kept"
    if not np.isfinite(average.mean_uv).all():
        return "the trace has missing samples"
    if np.ptp(average.mean_uv) < 1e-9:
        return "the trace is flat"
    too_few = not average.flicker_hz and len(average.time_ms) < _FEWEST_SAMPLES
    return "the trace has too few samples" if too_few else None


def _transient(average: Average, kind: Kind, adaptation: str | None, marks: Marks) -> Measures:
    if kind.name != "flash":
        waves, b_from, notes = find_waves(average, kind, marks)
        return Measures(waves=waves, notes=tuple(notes), b_from=b_from)
    waves, b_from, notes = find_waves(
        average, kind, marks, wants_last=adaptation != "dark", expects_last=adaptation == "light"
    )
    a, b, phnr = map(waves.get, ("a", "b", "phnr"))
    if a and b and b.uv < a.uv:
        notes.append(f"negative ERG: b/a is {b.uv / a.uv:.2f}")
    elif a and not b and "b" not in marks and a.interval_uv[0] > 0.75 * a.uv:
        notes.append("negative ERG")
    if adaptation != "light" and phnr and not phnr.by_hand:
        # Only a plain trough after a cone's early b-wave suggests the light-adapted state.
        if b and b.level_uv > 0 and not phnr.doubtful:
            notes.append("the PhNR holds only if the eye was light-adapted")
        else:
            waves["phnr"] = None
    return Measures(waves=waves, notes=tuple(notes), b_from=b_from)


def _with_ops(average: Average, measures: Measures, marks: Marks, whole: bool) -> Measures:
    """`whole` says that the trace is the OP band already."""
    if average.rate_hz < LOWEST_RATE_HZ:
        note = f"OPs withheld: {average.rate_hz:.0f} Hz is too low a rate"
        return replace(measures, notes=(*measures.notes, note))
    own = {order: marks[name] for order, name in enumerate(OP_NAMES) if name in marks}
    a, b = measures.waves.get("a"), measures.waves.get("b")
    if not (a or b or whole or own):
        return measures
    ops = with_marks(oscillations(average, a, b, whole), average.time_ms, own)
    return replace(measures, ops=ops, notes=(*measures.notes, *_missing(ops)))


def _flicker(average: Average, marks: Marks) -> Measures:
    cycle = average if average.parts_uv is not None else fold(average)
    wave, harmonic, notes = flicker_waves(cycle, marks.get("flicker"))
    if marks.get("flicker", 0) is None:
        wave = harmonic = None
    errors = cycle.errors_uv
    # Flicker leaves no time without a response, so the noise comes from the cycles' scatter.
    noise_uv = None if errors is None else float(np.ptp(errors, axis=1).mean())
    notes.append("flicker has no a- or b-wave")
    return Measures(
        waves={"flicker": wave}, harmonic=harmonic, noise_uv=noise_uv, notes=tuple(notes)
    )


def _noise_uv(average: Average) -> float:
    time_ms = average.time_ms
    before = average.mean_uv[(time_ms < -1e-6) & (time_ms >= -NOISE_MS - 1e-6)]
    if len(before) >= 5:
        return float(np.ptp(before))
    return float(np.ptp(quiet_stretches(time_ms, average.mean_uv), axis=1).mean())


def _missing(ops: Oscillations) -> list[str]:
    lost = [f"O{order}" for order, wave in enumerate(ops.waves, 1) if wave is None]
    if ops.sum_uv is None:
        return ["no OP stands out of the noise"]
    return [f"{', '.join(lost)} not found, and not in the OP sum"] if lost else []
