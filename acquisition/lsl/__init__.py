"""liblsl's configuration, finding streams, and describing them."""

import contextlib
import ctypes
import logging
import os
import re
import socket
import threading
import time
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition.model.address import Address
from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.model.limits import check_signal
from acquisition.model.signals import Channel, Floats, SignalInfo
from acquisition.model.text import printable
from acquisition.model.units import describe_channel, is_voltage_type

try:
    import pylsl as pylsl  # Others take it from here, for the message below.
except RuntimeError as error:
    raise UserError(
        "pylsl has no liblsl for this computer. Install liblsl, or point PYLSL_LIB at it."
    ) from error

log = logging.getLogger(__name__)

LOOK_S = 0.6  # Long enough for every stream of a name to answer, not only the first.
NEXT_TO_ZERO = 1e-12  # To liblsl a stamp of zero means "now".
_BUFFER_BYTES = 80e6
_DTYPES = {1: "float32", 2: "float64", 4: "int32", 5: "int16", 6: "int8", 7: "int64"}
_USERS_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
_DEFAULTS = (
    ("log", "level", -3),
    # Queues grow as needed. liblsl would reserve 5 s for each: 85 MB at 256 channels and 16 kHz.
    ("tuning", "OutletBufferReserveMs", 200),
    ("tuning", "InletBufferReserveMs", 200),
)


def configure(local: bool) -> None:
    """Choose liblsl's configuration, which it reads once, for this process and its children."""
    if local:
        os.environ["LSLAPICFG"] = str(Path(__file__).with_name("local.cfg"))
    chosen = os.environ.get("LSLAPICFG")
    if chosen and not Path(chosen).is_file():
        raise UserError(f"LSLAPICFG names {chosen}, which is not a file. Mend or unset it.")
    paths = (Path(name).expanduser() for name in (chosen, *_USERS_FILES) if name)
    try:
        text = next((p.read_text("utf-8-sig", "replace") for p in paths if p.is_file()), "")
    except OSError as error:
        raise UserError(f"LSL's settings cannot be read: {error}") from error
    # liblsl merges nothing, and refuses a repeated key. So ours go after the user's own.
    for section, key, value in _DEFAULTS:
        if not re.search(rf"^\s*{key}\s*=", text, re.MULTILINE):
            text += f"\n[{section}]\n{key} = {value}\n"
    with contextlib.suppress(NotImplementedError):  # An old liblsl reads the file by itself.
        pylsl.set_config_content(text)


def matches(address: Address, stream: pylsl.StreamInfo) -> bool:
    """Names are compared here because liblsl's queries cannot hold an apostrophe."""
    return bool(
        stream.name() == address.name
        and address.source_id in (None, stream.source_id())
        and address.host in (None, stream.hostname())
        and (address.type is None or address.type.casefold() == stream.type().casefold())
    )


def find(
    address: Address,
    patience_s: float | None = None,
    absent: threading.Event | None = None,
    stop: threading.Event | None = None,
    suits: Callable[[str], bool] = is_voltage_type,
) -> pylsl.StreamInfo:
    """The one stream at `address`. It is waited for, for ever unless `patience_s` is given.

    `absent` is set if the first look fails, and `stop` ends the wait.
    Of several streams that differ in type, the only one whose type `suits` is taken.
    """
    began, told = time.monotonic(), False
    while True:
        streams = pylsl.resolve_streams(LOOK_S)
        found = [stream for stream in streams if matches(address, stream)]
        suited = [stream for stream in found if suits(stream.type())]
        if len(found) == 1:
            return found[0]
        if len(suited) == 1 and len({(s.source_id(), s.hostname()) for s in found}) == 1:
            log.info(
                "Of the streams %r, the %s is taken (see ,type=).", address.name, suited[0].type()
            )
            return suited[0]
        if found:
            choices = [
                f"source_id={s.source_id()},host={s.hostname()},type={s.type()}" for s in found
            ]
            remedy = (
                f"Pick one as lsl:{address.name},source_id=ID or with ,host=HOST or ,type=TYPE."
            )
            if len(set(choices)) == 1:
                remedy = "Nothing tells them apart, so end or rename one in its own program."
            raise UserError(
                f"{len(found)} LSL streams are named {address.name!r}: "
                f"{'; '.join(choices)}. {remedy}"
            )
        others = ", ".join(sorted({stream.name() for stream in streams})) or "none"
        if (patience_s and time.monotonic() - began > patience_s) or (stop and stop.is_set()):
            raise UserError(f"No LSL stream {address.name!r} appeared. In reach: {others}.")
        if not told:
            log.info("Waiting for the LSL stream %r. In reach now: %s.", address.name, others)
            told = True
            if absent is not None:
                absent.set()


def buffer_s(channels: int, rate_hz: float) -> int:
    """How much a queue may hold: liblsl's six minutes, or less where that would be large."""
    return int(min(360, max(5, _BUFFER_BYTES / ((4 * channels + 64) * max(rate_hz, 1)))))


def is_published_here(name: str) -> bool:
    """Whether an ergline on this computer has an outlet of this name."""
    return any(
        (one.name(), one.hostname()) == (name, socket.gethostname())
        and one.source_id().startswith("ergline-")
        for one in pylsl.resolve_streams(LOOK_S)
    )


def _stream_info(
    name: str, type_: str, count: int, rate_hz: float, form: str, origin: str
) -> pylsl.StreamInfo:
    # The same id on every run lets consumers recover. The host and the `origin` of the samples
    # keep them from recovering onto another amplifier.
    source_id = f"ergline-{zlib.crc32(f'{socket.gethostname()}/{name}{origin}'.encode()):08x}"
    return pylsl.StreamInfo(name, type_, count, rate_hz, form, source_id)


def open_outlet(
    info: SignalInfo, description: Mapping[str, str] = {}, origin: str = ""
) -> pylsl.StreamOutlet:
    """Publish a signal. `description` goes under `desc/ergline`."""
    form = "double64" if info.dtype == "float64" else info.dtype
    stream = _stream_info(info.name, info.type, len(info.channels), info.rate_hz, form, origin)
    channels = stream.desc().append_child("channels")
    for channel in info.channels:
        node = channels.append_child("channel")
        node.append_child_value("label", printable(channel.label))
        node.append_child_value("unit", printable(channel.unit))
        types = {"signal": info.type, "trigger": "Trigger", "other": "Misc"}
        node.append_child_value("type", types[channel.kind])
        if channel.rail is not None:
            node.append_child_value("rail", repr(float(channel.rail)))
    ours = stream.desc().append_child("ergline")
    for key, value in description.items():
        ours.append_child_value(key, printable(value))
    return pylsl.StreamOutlet(stream, max_buffered=buffer_s(len(info.channels), info.rate_hz))


def open_marker_outlet(name: str, type_: str = "Markers", origin: str = "") -> pylsl.StreamOutlet:
    """Publish one channel of text at no fixed rate."""
    return pylsl.StreamOutlet(_stream_info(name, type_, 1, pylsl.IRREGULAR_RATE, "string", origin))


def push_stamped(outlet: pylsl.StreamOutlet, samples: NDArray[Any], stamps: Floats) -> None:
    """`push_chunk` with a stamp for each frame, which pylsl would unpack one by one."""
    values = np.ascontiguousarray(samples, outlet.np_dtype)
    stamps = np.where(stamps == 0, NEXT_TO_ZERO, stamps)
    pylsl.util.handle_error(
        outlet.do_push_chunk_n(
            outlet.obj,
            ctypes.c_void_p(values.ctypes.data),
            ctypes.c_ulong(values.size),
            ctypes.c_void_p(stamps.ctypes.data),
            ctypes.c_int(True),
        )
    )


def linger(*outlets: pylsl.StreamOutlet) -> None:
    """An outlet that is destroyed drops what it has not yet sent, so give it a moment."""
    if any(outlet.have_consumers() for outlet in outlets):
        time.sleep(0.3)


def read_channels(stream: pylsl.StreamInfo) -> tuple[Channel, ...]:
    """A stream's channels, each with a label of its own, however little its description says."""
    node = stream.desc().child("channels").child("channel")
    channels: dict[str, Channel] = {}
    for number in range(1, stream.channel_count() + 1):
        label = node.child_value("label") or f"ch{number}"
        while label in channels:
            text = f"{stream.name()} has two channels {label!r}: #{number} is added."
            emit("duplicate-label", text, channel=label)
            label += f"#{number}"
        type_ = node.child_value("type")
        channel = describe_channel(
            label, node.child_value("unit"), type_, node.child_value("scaling_factor")
        )
        ours = not stream.desc().child("ergline").empty()
        rail = float(node.child_value("rail")) if ours and node.child_value("rail") else None
        kind = "other" if ours and type_ == "Misc" else channel.kind
        channels[label] = Channel(label, channel.unit, kind, rail)
        node = node.next_sibling("channel")
    return tuple(channels.values())


def read_signal_info(stream: pylsl.StreamInfo) -> SignalInfo:
    """Describe a stream that is a signal, and refuse any other."""
    name = f"The LSL stream {stream.name()!r}"
    if stream.channel_format() not in _DTYPES:
        raise UserError(f"{name} carries text, not a signal. For markers, use --triggers.")
    if not stream.nominal_srate():
        raise UserError(f"{name} declares no sampling rate, which filters need. Set it there.")
    check_signal(name, stream.channel_count(), stream.nominal_srate())
    dtype = _DTYPES[stream.channel_format()]
    channels = read_channels(stream)
    return SignalInfo(stream.name(), stream.nominal_srate(), channels, dtype, type=stream.type())


def read_description(stream: pylsl.StreamInfo) -> dict[str, str]:
    """What `open_outlet` was given as `description`; empty for another program's stream."""
    found, node = {}, stream.desc().child("ergline").first_child()
    while not node.empty():
        found[node.name()] = node.child_value()
        node = node.next_sibling()
    return found
