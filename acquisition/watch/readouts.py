"""Turns a run's figures into the window's readouts and its table of channels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from acquisition.model.signals import SignalInfo
from acquisition.model.text import printable
from acquisition.model.units import microvolts_per
from acquisition.run.status import Figures
from stream_filters.model.snapshot import ChannelState, Health, Samples


def subtitle(info: SignalInfo, settings: Mapping[str, Any] | None) -> str:
    """A run's filters, or for any other stream what had to be assumed about it."""
    if settings is not None:
        return printable(" → ".join(map(str, settings.get("filters", ()))))
    assumed = any(c.kind == "signal" and not microvolts_per(c.unit) for c in info.channels)
    return "No voltage unit is stated, so the values are taken as µV" if assumed else ""


def readouts(info: SignalInfo, figures: Figures | None) -> dict[str, str]:
    """The values along the top of the window, by their captions."""
    if figures is None:
        return {"rate": f"{info.rate_hz:g} Hz", "channels": str(len(info.channels))}
    late = f" ({figures.late_triggers} late)" if figures.late_triggers else ""
    return {
        "rate": _number(figures.rate_hz, ".1f", "Hz"),
        "mains": _number(figures.mains_hz, ".2f", "Hz"),
        "delay": _number(figures.delay_ms, ".1f", "ms"),
        "triggers": f"{figures.triggers}{late}",
        "lost": str(figures.lost),
    }


def _number(value: float | None, form: str, unit: str) -> str:
    return "–" if value is None else f"{value:{form}} {unit}"


def channel_states(
    info: SignalInfo, recent: Samples, figures: Figures | None
) -> tuple[ChannelState, ...]:
    """A row for each channel, from the run's figures and the `recent` samples."""
    known = {channel.label: channel for channel in figures.channels} if figures else {}
    high = np.fmax.reduce(recent, axis=1, initial=-np.inf)
    low = np.fmin.reduce(recent, axis=1, initial=np.inf)
    states = []
    for index, channel in enumerate(info.channels):
        is_signal = channel.kind == "signal"
        row = known.get(channel.label)
        health: Health = "ok" if row else ""
        if row and row.railed:
            health = "RAIL"
        elif high[index] < low[index]:
            health = "no data"
        elif is_signal and high[index] == low[index]:
            health = "flat"
        elif row and row.hum_left:
            health = "HUM"
        states.append(
            ChannelState(
                printable(channel.label),
                "µV" if is_signal or microvolts_per(channel.unit) else printable(channel.unit),
                row.hum_before_uv if row else None,
                row.hum_after_uv if row else None,
                health,
                shown_at_first=is_signal,
            )
        )
    return tuple(states)
