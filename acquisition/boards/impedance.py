"""Electrode impedance on OpenBCI boards, as it runs in the driver's process."""

import contextlib
import re
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from acquisition.model.errors import UserError
from acquisition.model.signals import Floats
from hardware_profiles import Profile
from hardware_profiles.resolve import CYTON_DEFAULT, CYTON_INPUTS
from stream_filters.impedance import tone_uv

_TONE_HZ, _DRIVE_NA, _SERIES_KOHM = 31.25, 6.0, 2.2
_RAIL_UV = 4.5e6  # At the test's gain of 1.
_SETTLE_S, _LISTEN_S = 0.3, 1.5
_GANGLION_S = 6.0  # Two rounds of its five electrodes.


class Reading(NamedTuple):
    """`kohm` is None where it could not be measured, and `why` then gives the cause."""

    channel: str
    kohm: float | None
    why: str = ""


class Drive(NamedTuple):
    """The test's current in words, and whether the user must agree to it first."""

    words: str
    needs_yes: bool


def drive_of(profile: Profile) -> Drive:
    """Raises `UserError` for a board that cannot measure."""
    if profile.impedance == "ganglion":
        return Drive(
            "The Ganglion drives a square wave of ±73 mV at about 167 Hz through each electrode: "
            "about 7 µA into 10 kΩ, a thousand times a Cyton's. That matters beside an eye.",
            True,
        )
    if profile.impedance is None:
        raise UserError(
            f"{profile.name} cannot measure impedance: ergline knows the test only of the Cyton, "
            "the Daisy and the Ganglion."
        )
    if profile.link == "wifi":
        raise UserError(
            f"{profile.name} cannot measure impedance: over WiFi the rate command turns the test's "
            "tone into a direct current. Measure through the USB dongle."
        )
    return Drive("The board drives 6 nA at 31.25 Hz through one electrode at a time.", False)


def readings(shim: Any, profile: Profile, stop: threading.Event) -> Iterator[Reading]:
    """However this ends, the current is turned off and the inputs are as the profile set them."""
    return (_ganglion if profile.impedance == "ganglion" else _cyton)(shim, profile, stop)


def turn_off(shim: Any, profile: Profile) -> None:
    """After a test that was cut off. Connecting has reset a Cyton already."""
    if profile.impedance == "ganglion":
        _command(shim, "Z")


def _cyton(shim: Any, profile: Profile, stop: threading.Event) -> Iterator[Reading]:
    undo = ""
    try:
        for channel in (one for one in profile.channels if one.kind == "signal"):
            letter = CYTON_INPUTS[channel.number - 1]
            own = [CYTON_DEFAULT, *re.findall(f"x{letter}(.{{6}})X", "".join(profile.commands))][-1]
            is_bipolar = own[4] == "0"
            for suffix, pins in (
                {" (P)": "10", " (N)": "01"}.items() if is_bipolar else [("", "01")]
            ):
                if stop.is_set():
                    return
                # Gain 1, with the bias on and both SRBs off, as in OpenBCI's own program.
                command = f"{undo}x{letter}000100Xz{letter}{pins}Z"
                undo += (restore := f"z{letter}00Zx{letter}{own}X")
                _command(shim, command)
                undo = restore
                data = _listen(shim, _SETTLE_S + _LISTEN_S, stop)
                if not stop.is_set():
                    counts, values_uv = data[profile.counter_row], data[channel.row]
                    yield _from_tone(channel.label + suffix, counts, values_uv, profile)
    finally:
        if undo:
            _command(shim, undo)


def _from_tone(label: str, counts: Floats, values_uv: Floats, profile: Profile) -> Reading:
    assert profile.counter
    assert profile.counter.wrap
    if len(counts) < _LISTEN_S * profile.rate_hz / 2:
        return Reading(label, None, "too few samples came")
    # The tone keeps time with the converter, so the packet counter is its clock.
    steps = np.diff(counts, prepend=counts[0]) % profile.counter.wrap
    times_s = np.cumsum(steps) / profile.counter.step / profile.rate_hz
    used = (times_s > _SETTLE_S) & (steps > 0)
    if np.count_nonzero(used) < _LISTEN_S * profile.rate_hz / 2:
        return Reading(label, None, "too few samples came")
    if np.abs(values_uv[used]).max() > 0.99 * _RAIL_UV:
        return Reading(label, None, "the input is at its rail, so the lead is likely off")
    total_kohm = tone_uv(times_s[used], values_uv[used], _TONE_HZ) / profile.tone_share / _DRIVE_NA
    if total_kohm < _SERIES_KOHM / 2:
        return Reading(label, None, "the test's tone is missing")
    return Reading(label, max(0.0, total_kohm - _SERIES_KOHM))


def _ganglion(shim: Any, profile: Profile, stop: threading.Event) -> Iterator[Reading]:
    try:
        _command(shim, "z")
        data = _listen(shim, _GANGLION_S, stop)
    finally:
        turn_off(shim, profile)
    rows = shim.get_resistance_channels(profile.board_id)
    inputs = {one.label: one.number for one in profile.channels if one.kind == "signal"}
    for label, number in () if stop.is_set() else [*inputs.items(), ("reference", len(rows))]:
        values = data[rows[number - 1]]
        # 0 is "not yet". OpenBCI's own program halves the board's figure.
        kohm = float(values[values > 0][-1] / 2) if (values > 0).any() else None
        yield Reading(label, kohm, "" if kohm else "the board gave no figure")


def _listen(shim: Any, seconds: float, stop: threading.Event) -> Floats:
    shim.start_stream()
    try:
        stop.wait(seconds)
    finally:
        shim.stop_stream()
    data: Floats = shim.get_board_data()
    return data


def _command(shim: Any, command: str) -> None:
    with contextlib.suppress(UnicodeDecodeError):  # The stream's last packets lie before the reply.
        if "Failure" in (reply := shim.config_board(command)):
            raise UserError(f"The board refused the test's command '{command}' ({reply[:100]}).")
