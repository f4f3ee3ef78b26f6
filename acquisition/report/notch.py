"""Applies the DFT notch to a file's averages, and warns of what it did."""

import dataclasses
import logging

import numpy as np

from acquisition.model.errors import UserError
from acquisition.report.measurer import Measurer
from stream_filters.erg import Average
from stream_filters.erg.dft_notch import dft_notch, is_distorted, likely_mains_hz
from stream_filters.stage import SettingError
from viewers.report.content import Entry, Measured, listed

log = logging.getLogger(__name__)


def notched(
    entries: list[Entry], mains_hz: float | None, measurer: Measurer
) -> tuple[list[Entry], float]:
    """The entries after the notch, each with its former self, and the frequency taken out."""
    fit = [entry.average for entry in entries if _can_take(entry)]
    if len(fit) < len(entries):
        skipped = [entry.average.channel for entry in entries if not _can_take(entry)]
        log.warning("The DFT notch needs a whole trace, and leaves out %s.", listed(skipped))
    if mains_hz is None and (mains_hz := likely_mains_hz(fit)) is None:
        mains_hz = 50.0
        log.warning("No hum stands out, so the DFT notch is at 50 Hz. For 60 Hz add --mains 60.")
    try:
        entries = [
            _notched(entry, mains_hz, measurer) if _can_take(entry) else entry for entry in entries
        ]
    except SettingError as error:
        raise UserError(f"{error} Leave out --dft-notch.") from error
    if distorted := [average.channel for average in fit if is_distorted(average, mains_hz)]:
        log.warning(
            "The hum in %s is no pure sine, as after clipping. Its harmonics stay as false waves.",
            listed(distorted),
        )
    changes = [
        100 * (after.uv / before.uv - 1)
        for entry in entries
        if entry.before
        and (before := entry.before.measures.b or entry.before.measures.flicker)
        and (after := entry.measures.b or entry.measures.flicker)
    ]
    here = f" Here the peak, hum and all, changed by {np.median(changes or [0]):+.1f}% (median)."
    log.warning(
        "The DFT notch also takes away the response's own amplitude at %.4g Hz: Heinrich found 0 "
        "to 15%% of a multifocal P1 at 50 Hz, and next to none at 60 Hz.%s Compare only traces "
        "that were filtered alike.",
        mains_hz,
        here if changes else "",
    )
    return entries, mains_hz


def _can_take(entry: Entry) -> bool:
    is_one_cycle = entry.kind == "flicker" and not entry.is_finished
    return not is_one_cycle and bool(np.isfinite(entry.average.mean_uv).all())


def _notched(entry: Entry, mains_hz: float, measurer: Measurer) -> Entry:
    def after(average: Average) -> Entry:
        return measurer.entry(entry.file, dft_notch(average, mains_hz), entry.stated)

    if (alone := entry.unsubtracted) and alone.average.kept:
        other = after(alone.average)
        alone = Measured(other.average, other.measures)
    before = Measured(entry.average, entry.measures)
    return dataclasses.replace(after(entry.average), before=before, unsubtracted=alone)
