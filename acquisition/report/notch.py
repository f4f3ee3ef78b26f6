"""Applies the DFT notch to a file's averages, and warns of what it did."""

import dataclasses

import numpy as np

from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.session.measurer import Measurer
from stream_filters.erg import Average, Measures, Wave
from stream_filters.erg.dft_notch import dft_notch, is_distorted, likely_mains_hz
from stream_filters.erg.results import Entry, Measured
from stream_filters.model.findings import listed
from stream_filters.stage import SettingError


def notched(
    entries: list[Entry], mains_hz: float | None, measurer: Measurer
) -> tuple[list[Entry], float]:
    """The entries after the notch, each with its former self, and the frequency taken out."""
    fit = [entry.average for entry in entries if _can_take(entry)]
    if len(fit) < len(entries):
        skipped = [entry.average.channel for entry in entries if not _can_take(entry)]
        emit("dft-notch", f"The DFT notch needs a whole trace, and leaves out {listed(skipped)}.")
    if mains_hz is None and (mains_hz := likely_mains_hz(fit)) is None:
        mains_hz = 50.0
        text = "No hum stands out, so the DFT notch is at 50 Hz. For 60 Hz add --mains 60."
        emit("mains-assumed", text)
    try:
        entries = [
            _notched(entry, mains_hz, measurer) if _can_take(entry) else entry for entry in entries
        ]
    except SettingError as error:
        raise UserError(f"{error} Leave out --dft-notch.") from error
    if distorted := [average.channel for average in fit if is_distorted(average, mains_hz)]:
        emit(
            "clipping",
            f"The hum in {listed(distorted)} is no pure sine, as after clipping. Its harmonics "
            "stay as false waves.",
        )
    changes = [
        100 * (after.uv / before.uv - 1)
        for entry in entries
        if entry.before
        and (before := _peak(entry.before.measures))
        and (after := _peak(entry.measures))
    ]
    here = f" Here the peak, hum and all, changed by {np.median(changes or [0]):+.1f}% (median)."
    emit(
        "dft-notch",
        f"The DFT notch also takes away the response's own amplitude at {mains_hz:.4g} Hz: "
        "Heinrich found 0 to 15% of a multifocal P1 at 50 Hz, and next to none at 60 Hz."
        f"{here if changes else ''} Compare only traces that were filtered alike.",
    )
    return entries, mains_hz


def _peak(measures: Measures) -> Wave | None:
    """It is the second wave of a transient response, and the only one of flicker."""
    return measures.waves[measures.names[:2][-1]] if measures.names else None


def _can_take(entry: Entry) -> bool:
    is_one_cycle = entry.kind == "flicker" and not entry.is_finished
    return not is_one_cycle and bool(np.isfinite(entry.average.mean_uv).all())


def _notched(entry: Entry, mains_hz: float, measurer: Measurer) -> Entry:
    def after(average: Average) -> Entry:
        return measurer.entry(dft_notch(average, mains_hz), entry.stated)

    if (alone := entry.unsubtracted) and alone.average.kept:
        other = after(alone.average)
        alone = Measured(other.average, other.measures)
    before = Measured(entry.average, entry.measures)
    return dataclasses.replace(after(entry.average), before=before, unsubtracted=alone)
