"""Which of a source's channels are filtered, in what unit, and which carry side signals."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition.model.address import Address, nearest
from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.model.signals import Channel, Floats, SignalInfo
from acquisition.model.units import MICROVOLTS, is_unstated, microvolts_per
from acquisition.settings.definitions import CleaningSettings
from stream_filters.model.findings import listed

log = logging.getLogger(__name__)

_SPANS_UV = 0.3, 1e7  # From under any amplifier's own noise to over its range.
_PIN_HINT = " A board's pin is read only if the source names it, as in cyton:trigger={}."


class Routing:
    """`channels` are the source's as they leave, and `filtered` are the graph's columns."""

    def __init__(self, info: SignalInfo, settings: CleaningSettings) -> None:
        self.triggers = settings.trigger_address
        if settings.triggers is None and info.trigger:
            self.triggers = Address(info.trigger, "channel")
        self.trigger_column = _column(info, self.triggers, "--triggers")
        self.reference_column = _column(info, settings.reference_address, "--reference")
        self._info, self._unit = info, settings.unit

        channels, scales = [], []
        for column, channel in enumerate(info.channels):
            scale = None
            if column == self.trigger_column:
                channel = replace(channel, kind="trigger")
            elif column == self.reference_column:
                channel = replace(channel, kind="other")
            elif channel.kind == "signal":
                unit = settings.unit or channel.unit
                scale = 1.0 if is_unstated(unit) else microvolts_per(unit)
            if scale is not None:
                rail = channel.rail and channel.rail * scale
                channel = Channel(channel.label, MICROVOLTS, "signal", rail)
            channels.append(channel)
            scales.append(scale or 1.0)
        self.channels = tuple(channels)
        self.filtered = np.flatnonzero([channel.kind == "signal" for channel in channels])
        if len(self.filtered) == 0:
            raise UserError(
                f"{info.name} has no voltage channel to filter: {_listed(channels)} all carry "
                "triggers, the reference or another quantity."
            )
        self.filters_all = len(self.filtered) == len(channels)
        self._scales = None if set(scales) == {1.0} else np.array(scales)

    def convert(self, samples: NDArray[Any]) -> Floats:
        """The source's samples as float64, with voltages in µV."""
        converted = samples.astype(np.float64, copy=False)
        return converted if self._scales is None else converted * self._scales

    def check_unit(self, samples: Floats) -> None:
        """Warn if these converted samples cannot be an electrode's, in their stated unit."""
        spans_uv = np.fmax.reduce(samples) - np.fmin.reduce(samples)
        spans_uv = spans_uv[[c for c in self.filtered if self.channels[c].unit == MICROVOLTS]]
        if not (spans_uv > 0).any():
            return
        span_uv = float(np.median(spans_uv[spans_uv > 0]))
        if _SPANS_UV[0] < span_uv < _SPANS_UV[1]:
            return
        likely = "uV" if span_uv > 1 else "V or --unit mV"
        emit(
            "unit-implausible",
            f"In its stated unit the signal spans {span_uv:.2g} µV, which no electrode gives, so "
            f"amplitudes are likely wrong. Give the true unit, such as --unit {likely}.",
        )

    def merge(self, uncleaned: Floats, cleaned: Floats) -> Floats:
        """The graph's output, with the channels that it did not get back in their places."""
        merged = np.concatenate((uncleaned, cleaned[:, len(self.filtered) :]), axis=1)
        merged[:, self.filtered] = cleaned[:, : len(self.filtered)]
        return merged

    def announce(self) -> None:
        """Say what is taken for granted about the channels."""
        signals = [self._info.channels[column] for column in self.filtered]
        if self._unit:
            log.info("Voltages are taken as %s, as --unit says.", self._unit)
        elif unstated := [channel for channel in signals if is_unstated(channel.unit)]:
            emit(
                "unit-assumed",
                f"No unit is stated for {_listed(unstated)}: taken as µV (see --unit).",
            )
        if unscaled := [c for c in self.channels if c.kind == "signal" and c.unit != MICROVOLTS]:
            emit(
                "unit-unknown",
                f"The unit of {_listed(unscaled)} is {unscaled[0].unit!r}, which has no size in "
                "µV: figures for them are in that unit.",
            )
        if others := [channel for channel in self.channels if channel.kind != "signal"]:
            log.info("Passed on unfiltered: %s.", _listed(others))
        if self.trigger_column is not None:
            log.info("Triggers are the pulses of %s.", self._info.labels[self.trigger_column])


def _column(info: SignalInfo, address: Address | None, flag: str) -> int | None:
    if address is None or address.kind != "channel":
        return None
    if address.name in info.labels:
        return info.labels.index(address.name)
    alike = [
        i for i, label in enumerate(info.labels) if label.casefold() == address.name.casefold()
    ]
    if len(alike) != 1:
        raise UserError(
            f"{flag}: {info.name} has no channel {address.name!r}. "
            + nearest(address.name, info.labels)
            + (_PIN_HINT.format(address.name) if re.fullmatch(r"[AD]\d+", address.name) else "")
        )
    return alike[0]


def _listed(channels: Sequence[Channel]) -> str:
    return listed([channel.label for channel in channels], 8)
