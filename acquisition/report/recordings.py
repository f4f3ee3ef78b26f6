"""Cleans and averages a continuous recording."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from acquisition.model.errors import UserError
from acquisition.model.signals import GAP_LABEL, Block, Floats, Gap, Sink, Trigger
from acquisition.report.marks import Edits
from acquisition.report.request import Request
from acquisition.run.offline import FileJob
from stream_filters.erg import Average, Averager, SweepSettings
from stream_filters.erg.artefacts import FEWEST_TO_COMPARE
from stream_filters.erg.average import BASELINE_MS
from stream_filters.erg.spectrum import MeanSpectrum
from stream_filters.stated import Stated, stated_by_marker
from viewers.report.content import Spectra, listed

log = logging.getLogger(__name__)

_TWO_SIDED = "two-sided: the hum is learnt from both before and after each moment"
_BENDING = {"Highpass", "Lowpass", "Comb", "Notch"}


class Averaged(NamedTuple):
    """What one file gave. `mains_hz` is None where nothing has found it."""

    averages: list[Average]
    spectra: Spectra
    mains_hz: float | None
    settings: dict[str, str]
    stated: list[Stated]


class _Sweeps(Sink):
    def __init__(self, job: FileJob, settings: SweepSettings) -> None:
        channels, rate_hz = job.layout.cleaned.channels, job.layout.cleaned.rate_hz
        self._columns = [i for i, channel in enumerate(channels) if channel.kind == "signal"]
        self._sources = [i for i in self._columns if i < len(job.layout.raw.channels)]
        self.source_labels = tuple(channels[i].label for i in self._sources)
        self.averager = Averager(
            rate_hz,
            [channels[i].label for i in self._columns],
            rules=job.rules,
            eyes=job.eyes,
            rails_uv=[channels[i].rail for i in self._sources],
            settings=settings,
            singles=True,
        )
        self.before = MeanSpectrum(rate_hz, len(self._sources))
        self.after = MeanSpectrum(rate_hz, len(self._sources))
        self.frames = self.triggers = self.gaps = 0
        self._start_s = 0.0

    def cleaned(self, first_frame: int, block: Block, uncleaned: Floats) -> None:
        if not self.frames and len(block.stamps):
            self._start_s = float(block.stamps[0])
        samples, uncleaned = block.samples[:, self._columns], uncleaned[:, self._sources]
        self.averager.add_frames(first_frame, samples, uncleaned)
        self.before.add(uncleaned)
        self.after.add(samples[:, : len(self._sources)])
        self.frames = first_frame + len(samples)

    def trigger(self, trigger: Trigger) -> None:
        if not GAP_LABEL.fullmatch(trigger.label):
            self.triggers += 1
            self.averager.add_trigger(trigger.frame, trigger.label, trigger.stamp - self._start_s)

    def gap(self, gap: Gap) -> None:
        self.gaps += 1
        self.averager.add_gap(gap.frame, gap.lost)
        self.before.restart()
        self.after.restart()

    def close(self) -> None:
        self.averager.finish()


def average_recording(
    path: Path, name: str, request: Request, sweep: SweepSettings, edits: Edits
) -> Averaged:
    if request.flicker_hz:
        raise UserError("--flicker-hz goes with --traces. In a recording, the triggers tell it.")
    job = FileJob(path, request.options, two_sided=not request.causal)
    if job.settings.trigger_address is None and not job.layout.raw.trigger:
        raise UserError(
            f"{path} needs triggers to cut sweeps at. Name them with --triggers channel:LABEL or "
            "--triggers lsl:NAME, or add --traces if it holds averaged traces."
        )
    if job.two_sided:
        log.info("The cleaning is %s. --causal gives what a live run gives.", _TWO_SIDED)
    sink = _Sweeps(job, sweep)
    job.run([sink], request.progress)
    edits.choose_sweeps(name, sink.averager)
    averages = sink.averager.averages()
    if not averages:
        raise UserError(
            f"None of the {sink.triggers} markers in {path} is a flash. Name those with --flashes."
            if sink.triggers
            else f"No trigger was found in {path}. Check --triggers, or give it a ,threshold=X."
        )
    _warn(job, sink.averager, averages)

    hz, before = sink.before.result()
    filtered = any(type(stage).__name__ != "Passthrough" for stage in job.filters)
    after = sink.after.result()[1] if filtered else None
    mains_hz, rate_hz = job.status().mains_hz, sink.averager.rate_hz
    settings = {
        "signal": f"{sink.frames / rate_hz:.1f} s at {rate_hz:g} Hz; "
        f"channels {len(sink.source_labels)}, triggers {sink.triggers}, gaps {sink.gaps}",
        **_about(job.layout.about),
        **_as_text(job.layout.settings),
        **({"triggers read": read} if (read := job.triggers_read()) else {}),
        "cleaning": _TWO_SIDED if job.two_sided else "causal, as in a live run",
        **({"mains found": f"{mains_hz:.2f} Hz"} if mains_hz else {}),
        "sweep": f"{sweep.before_ms:g} ms before the flash to {sweep.after_ms:g} ms after; "
        f"baseline over the last {min(BASELINE_MS, sweep.before_ms):g} ms before it",
        "limit for blinks": f"{sweep.reject_uv:g} µV" if sweep.reject_uv else "auto",
    }
    if mains_hz is None and job.settings.mains != "auto":
        mains_hz = float(job.settings.mains)
    spectra = Spectra(name, sink.source_labels, hz, before, after)
    stated = [stated_by_marker(average, job.rules, job.eyes) for average in averages]
    return Averaged(averages, spectra, mains_hz, settings, stated)


def _about(about: Mapping[str, Any]) -> dict[str, str]:
    texts = {
        key: "; ".join(map(str, v)) if isinstance(v, list) else str(v) for key, v in about.items()
    }
    if isinstance(kohms := about.get("impedance_kohm"), dict):
        del texts["impedance_kohm"]
        texts["impedance"] = ", ".join(
            f"{channel} {kohm:.1f} kΩ"
            if isinstance(kohm, int | float)
            else f"{channel} not measured"
            for channel, kohm in kohms.items()
        )
    for note in texts.get("operator", "").split("; "):
        if "adaptation" in note and "cut short" in note:
            log.warning(
                "At %s. Unless the eyes had adapted before, the responses are too small.", note
            )
    return texts


def _as_text(settings: Mapping[str, object]) -> dict[str, str]:
    return {
        key.replace("_", " "): ", ".join(value) if isinstance(value, list) else str(value)
        for key, value in settings.items()
    }


def _warn(job: FileJob, averager: Averager, averages: list[Average]) -> None:
    if not job.triggers_locked:
        log.warning(
            "The triggers are not locked to the samples, so peak times carry an unknown delay. "
            "A photodiode on a channel has none, and delay_ms in --triggers corrects a known one."
        )
    kinds = [type(stage).__name__ for stage in job.filters]
    if bending := [kind.lower() for kind in kinds if kind in _BENDING]:
        log.warning("The causal %s changes amplitudes and peak times.", " and ".join(bending))
    if "SubtractEyes" in kinds and not any(average.unsubtracted for average in averages):
        log.warning(
            "No flash names one eye, so nothing is subtracted: a flash to both eyes would cancel. "
            "The markers OD and OS name an eye, and so can --eye-codes."
        )
    if any(len(a.singles) < a.kept + sum(a.rejected.values()) for a in averages):
        log.warning(
            "There are too many sweeps to hold singly. All are averaged, but only the first are "
            "drawn and listed in marks.csv."
        )
    if averager.ignored:
        log.warning(
            "%d flashes are left out, as there are too many kinds of marker. Pick with --flashes.",
            averager.ignored,
        )
    for words, applies in (
        ("No sweep was kept", lambda a: not a.kept),
        ("Over half the sweeps were rejected", lambda a: 0 < a.kept < sum(a.rejected.values())),
        (
            "Too few sweeps to tell a blink from a response",
            lambda a: 0 < a.kept < FEWEST_TO_COMPARE,
        ),
        ("Later flashes fall inside the sweeps", lambda a: a.next_flash_ms is not None),
    ):
        if names := [f"{a.channel} (marker {a.condition!r})" for a in averages if applies(a)]:
            log.warning("%s: %s.", words, listed(names))
