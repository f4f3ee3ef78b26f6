"""What the bench's form has to choose from."""

import contextlib

import msgspec

from acquisition.bench.protocol import BUILT_IN
from stream_filters.model.bench import NO_PROTOCOL, SIMULATOR, Found, Offer


def find() -> Found:
    """The boards on USB, the LSL streams in reach, and the other boards. No network is searched."""
    import hardware_profiles
    from acquisition import lsl
    from acquisition.boards import ports
    from acquisition.lsl.outlets import SUFFIXES

    usb, plugged, others = ports.usb_ports(), [], []
    for profile in map(hardware_profiles.load, hardware_profiles.built_in_names()):
        is_wired = profile.link != "any" or bool(profile.impedance)
        offer = Offer(
            profile.description,
            profile.name,
            inputs="OD, OS" * is_wired,
            can_be_bipolar=profile.impedance == "cyton",
            pins=profile.pins,
            labels=profile.labels,
        )
        others.append(offer)
        plugged += [
            msgspec.structs.replace(
                offer, title=f"{offer.title}, on {port.device}", port=port.device
            )
            for port in usb
            if f"{port.vid:04x}:{port.pid:04x}" in profile.usb_ids
        ]
    streams, signals, markers = lsl.pylsl.resolve_streams(lsl.LOOK_S), [], []
    names = [stream.name() for stream in streams]
    beside = {n + suffix for n in names if f"{n}-status" in names for suffix in SUFFIXES[1:]}
    for stream in sorted((s for s in streams if s.name() not in beside), key=lambda s: s.name()):
        address = f"lsl:{stream.name()}"
        if names.count(stream.name()) > 1:
            address += f",host={stream.hostname()},type={stream.type()}"
        if stream.nominal_srate() and stream.channel_format() != lsl.pylsl.cf_string:
            size = f"{stream.channel_count()} channels at {stream.nominal_srate():g} Hz"
            labels: tuple[str, ...] = ()
            with contextlib.suppress(RuntimeError):  # Its labels can still be typed.
                labels = tuple(
                    c.label for c in lsl.read_channels(lsl.pylsl.StreamInlet(stream).info(1))
                )
            signals.append(Offer(f"LSL stream {stream.name()}, {size}", address, labels=labels))
        else:
            markers.append(address)
    simulator = Offer("The simulator", SIMULATOR, labels=("OD", "OS"))
    sources = (*plugged, *signals, simulator, *others)
    return Found(
        sources, tuple(port.device for port in usb), tuple(markers), (*BUILT_IN, NO_PROTOCOL)
    )
