"""A stream's header, as XML and back.

XML cannot hold every character, and LSL's usual fields cannot hold all that ergline knows of a
signal. So a stream that ergline wrote also has `desc/ergline`, with the exact values as JSON.
"""

import html
import json
import math
import re
from dataclasses import asdict, dataclass, field
from importlib import metadata
from typing import Any, Literal
from xml.etree import ElementTree

import msgspec

from acquisition.model.errors import UserError
from acquisition.model.signals import Channel, Layout, PartId, SignalInfo
from acquisition.model.text import printable
from acquisition.model.units import describe_channel

FORMAT_VERSION = 1  # Raised only by a change that an older reader would get wrong.

Role = Literal["raw", "cleaned", "reference", "markers", "events", "log"]

DTYPES = {"float32": "float32", "double64": "float64"}
DTYPES |= {name: name for name in ("int8", "int16", "int32", "int64")}
_FORMATS = {dtype: name for name, dtype in DTYPES.items()}
_FORMATS |= {"uint8": "int16", "uint16": "int32", "uint32": "int64"}
_FIELDS = ("name", "type", "channel_count", "nominal_srate", "channel_format")


@dataclass
class Header:
    """`dtype` is None for text. `role` and what follows it are set where ergline wrote it."""

    name: str
    type: str
    channel_count: int
    rate_hz: float
    dtype: str | None
    channels: list[Channel] = field(default_factory=list)
    role: str | None = None
    exact: SignalInfo | None = None
    settings: dict[str, Any] | None = None
    about: dict[str, Any] = field(default_factory=dict)
    part: PartId | None = None
    copy_of: str | None = None


def stored_dtype(info: SignalInfo) -> str:
    """The type of XDF's that holds the signal's values unchanged."""
    return DTYPES[_FORMATS.get(info.dtype, "double64")]


def element(tag: str, *children: str, **fields: object) -> str:
    """XML for an element with `fields` as its first children."""
    inner = (f"<{k}>{html.escape(printable(str(v)), quote=False)}</{k}>" for k, v in fields.items())
    return f"<{tag}>{''.join(inner)}{''.join(children)}</{tag}>"


def document(*children: str, **fields: object) -> bytes:
    return f'<?xml version="1.0"?>{element("info", *children, **fields)}'.encode()


def to_xml(name: str, role: Role, info: SignalInfo | None, layout: Layout) -> bytes:
    """The header of a signal, or of a stream of markers if `info` is None."""
    own = {"format_version": FORMAT_VERSION, "version": metadata.version("ergline"), "role": role}
    if role in ("raw", "cleaned"):
        own["settings"] = json.dumps(dict(layout.settings))
        if layout.about:
            own["about"] = json.dumps(dict(layout.about))
        if layout.part:
            own["recording_id"], own["part"] = layout.part
        if layout.copy_of:
            own["copy_of"] = layout.copy_of
    if info is None:
        channels = [element("channel", label=role, type="Marker", unit="none")]
    else:
        own["signal"] = json.dumps(asdict(info))
        types = {"signal": info.type, "trigger": "stim", "other": "misc"}
        channels = [
            element("channel", label=each.label, type=types[each.kind], unit=each.unit or "unknown")
            for each in info.channels
        ]
    return document(
        element(
            "desc",
            element("channels", *channels),
            # Without this, pyxdf draws one straight line through the stamps, across short gaps.
            element("synchronization", can_drop_samples="true"),
            element("ergline", **own),
        ),
        name=name,
        # Other programs take any stream of the type Markers for their annotations.
        type=info.type if info else "Log" if role == "log" else "Markers",
        channel_count=len(channels),
        nominal_srate=float(info.rate_hz) if info else 0,
        channel_format=_FORMATS[stored_dtype(info)] if info else "string",
        source_id=f"ergline:{name}",
    )


def from_xml(data: bytes) -> tuple[Header | None, bool]:
    """The header, or None if it is beyond use; and whether its XML was sound."""
    text = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]|<\?xml.*?\?>", "", data.decode(errors="replace"))
    root = _parse(text)
    if root is None:
        found = {key: re.search(f"<{key}>([^<]*)<", text) for key in _FIELDS}
        values = [html.unescape(match[1]) if match else "" for match in found.values()]
    else:
        values = [root.findtext(key) or "" for key in _FIELDS]
    name, type_, count, rate, format_ = (value.strip() for value in values)
    try:
        header = Header(name, type_, int(count), float(rate.replace(",", ".") or 0), None)
        header.dtype = None if format_ == "string" else DTYPES[format_]
    except (KeyError, ValueError):
        return None, False
    if header.channel_count < 1 or not 0 <= header.rate_hz < math.inf:
        return None, False
    if root is None:
        return header, False
    for channel in root.iterfind("desc/channels/channel"):
        label = channel.findtext("label") or channel.findtext("name") or ""
        unit, kind = (channel.findtext(key) or "" for key in ("unit", "type"))
        factor = channel.findtext("scaling_factor") or ""
        header.channels.append(describe_channel(label.strip(), unit.strip(), kind, factor))
    own = root.find("desc/ergline")
    # An outlet of ergline's that another program recorded is a stream like any other.
    if own is None or own.find("format_version") is None:
        return header, True
    return header, _add_own(header, own)


def _parse(text: str) -> ElementTree.Element | None:
    if "<!DOCTYPE" in text:  # LSL writes none, and its entities could expand without end
        return None
    try:
        return ElementTree.fromstring(re.sub(r"&(?!#?\w+;)", "&amp;", text.strip()))
    except ElementTree.ParseError:
        return None


def _add_own(header: Header, own: ElementTree.Element) -> bool:
    try:
        if int(own.findtext("format_version", "")) > FORMAT_VERSION:
            raise UserError(
                f"This recording was made by ergline {own.findtext('version')}, "
                "in a newer format. Upgrade ergline to read it."
            )
        header.role = own.findtext("role")
        if settings := own.findtext("settings"):
            header.settings = msgspec.convert(json.loads(settings), dict[str, Any])
        header.about = msgspec.convert(json.loads(own.findtext("about") or "{}"), dict[str, Any])
        if recording_id := own.findtext("recording_id"):
            header.part = PartId(recording_id, int(own.findtext("part", "")))
        header.copy_of = own.findtext("copy_of")
        if signal := own.findtext("signal"):
            exact = msgspec.convert(json.loads(signal), SignalInfo)
            if len(exact.channels) != header.channel_count or stored_dtype(exact) != header.dtype:
                return False
            header.exact = exact
    except (ValueError, RecursionError, msgspec.ValidationError):
        return False
    return True
