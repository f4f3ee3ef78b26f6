"""Checks a profile's choices against its hardware, and turns them into rows and commands."""

from collections.abc import Iterable

import msgspec

from hardware_profiles.layout import Layout, find_board, layout_of
from hardware_profiles.profile import Input, Profile, ProfileError
from hardware_profiles.schema import ChannelEntry, ProfileFile

# The Cyton's names for its inputs, and its gains in the order of their codes (Cyton SDK).
CYTON_INPUTS = "12345678QWERTYUI"
_CYTON_GAINS = (1, 2, 4, 6, 8, 12, 24)
CYTON_DEFAULT = "060110"


def resolve(name: str, file: ProfileFile) -> Profile:
    """Raises `ProfileError` for a choice that the board cannot follow."""
    board = find_board(file.board)
    if board is None:
        raise ProfileError(f"BrainFlow has no board '{file.board}'. See `ergline profiles --all`.")
    layout = layout_of(board)
    rate_hz, rate_command = _rate(file, layout)
    entries = _entries(file, layout)
    inputs = [_input(file, layout, number, entry) for number, entry in entries.items()]
    pins, trigger = _pins(file, inputs)
    inputs += [_pin_input(file, layout, pin, label) for pin, label in pins.items()]
    labels = [channel.label for channel in inputs]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise ProfileError(f"two channels are labelled '{repeated[0]}'. Give each its own label.")
    # A change of rate puts a Cyton's gains back to 24 unknown to BrainFlow, so it goes first.
    commands = [
        *file.first_commands,
        rate_command,
        *file.after_rate_commands,
        *_channel_commands(file, layout, entries),
        _pin_command(file, pins),
        *file.commands,
    ]
    driver = msgspec.structs.asdict(file.driver)
    return Profile(
        name=name,
        description=file.description or layout.description["name"],
        board=board,
        board_id=layout.board_id,
        link=file.link,
        rate_hz=rate_hz,
        rates_hz=tuple(sorted(map(float, file.rate_commands))) or (rate_hz,),
        channels=tuple(inputs),
        pins=tuple(file.available_pins),
        trigger=trigger,
        counter=file.counter,
        counter_row=layout.description["package_num_channel"],
        time_row=layout.description["timestamp_channel"],
        row_count=layout.description["num_rows"],
        commands=tuple(filter(None, commands)),
        release_s=file.release_s,
        impedance=file.impedance,
        tone_share=file.tone_share,
        stop_command=file.stop_command,
        usb_ids=tuple(usb_id.lower() for usb_id in file.usb_ids),
        driver={key: value for key, value in driver.items() if value is not None},
    )


def _listed(values: Iterable[object]) -> str:
    return ", ".join(map(str, values))


def _rate(file: ProfileFile, layout: Layout) -> tuple[float, str]:
    """Where the board's rates are not known, the profile's own `commands` may have set one."""
    rate_hz = file.rate_hz or layout.rate_hz
    commands = {float(rate): command for rate, command in file.rate_commands.items()}
    if commands and rate_hz not in commands:
        rates = _listed(sorted(map(int, commands)))
        raise ProfileError(f"this board cannot send {rate_hz:g} Hz. Set rate_hz to {rates}.")
    if not (commands or file.commands or rate_hz == layout.rate_hz):
        raise ProfileError(
            f"ergline cannot set this board's rate, which is {layout.rate_hz:g} Hz. "
            "Put the board's own command for it in a profile file's commands."
        )
    return rate_hz, commands.get(rate_hz, "")


def _entries(file: ProfileFile, layout: Layout) -> dict[int, ChannelEntry]:
    """The channels in use, by the number of their input."""
    count = len(layout.inputs)
    if count == 0:
        raise ProfileError("this board has no voltage inputs, so there is nothing to clean.")
    if file.channels == []:
        raise ProfileError("channels is empty. List their labels, or leave the key out for all.")
    # Where the user wires the inputs, BrainFlow's names for them mean nothing.
    names = layout.names if file.link == "any" else []
    entries: dict[int, ChannelEntry] = {}
    number = 0
    for item in file.channels or names or [f"ch{n + 1}" for n in range(count)]:
        entry = ChannelEntry(item) if isinstance(item, str) else item
        number = entry.input or number + 1
        if number > count:
            raise ProfileError(
                f"'{entry.label}' is on input {number}, but this board has inputs 1 to {count}."
            )
        if number in entries:
            raise ProfileError(f"input {number} is listed twice in channels. List it once.")
        if entry.label == file.trigger:
            entry = msgspec.structs.replace(entry, kind="trigger")
        entries[number] = entry
    return entries


def _input(file: ProfileFile, layout: Layout, number: int, entry: ChannelEntry) -> Input:
    gain = entry.gain or file.gain
    if file.channel_commands is None:
        if gain or file.bipolar or entry.bipolar is not None or entry.bias is not None:
            raise ProfileError(
                "ergline cannot set gain, bipolar or bias on this board. "
                "Leave them out, or put the board's own words in commands."
            )
    elif gain not in _CYTON_GAINS:
        raise ProfileError(f"there is no gain {gain or 0:g}. Choose from {_listed(_CYTON_GAINS)}.")
    return Input(
        label=entry.label,
        row=layout.inputs[number - 1],
        unit=file.unit,
        kind="other" if entry.kind == "reference" else entry.kind,
        rail=file.range and file.range / (gain or 1),
        with_counter=number in file.inputs_with_counter,
        number=number,
    )


def _channel_commands(
    file: ProfileFile, layout: Layout, entries: dict[int, ChannelEntry]
) -> list[str]:
    """A command for each input that differs from the defaults, which BrainFlow has restored."""
    if file.channel_commands is None:
        return []
    commands = []
    for number, letter in enumerate(CYTON_INPUTS[: len(layout.inputs)], 1):
        entry = entries.get(number)
        if entry is None:
            settings = "160000"  # Powered down, or its open input would pull on the bias drive.
        else:
            # What is not on the subject is joined to neither the bias nor the common reference.
            on_subject = entry.kind == "signal"
            bias = on_subject if entry.bias is None else entry.bias
            bipolar = (file.bipolar or not on_subject) if entry.bipolar is None else entry.bipolar
            settings = f"0{_CYTON_GAINS.index(entry.gain or file.gain)}0{bias:d}{not bipolar:d}0"
        if settings != CYTON_DEFAULT:
            commands.append(f"x{letter}{settings}X")
    # Each exchange over a serial port takes a second; the WiFi shield takes only short commands.
    return ["".join(commands)] if file.link == "serial" else commands


def _pins(file: ProfileFile, inputs: list[Input]) -> tuple[dict[str, str], str | None]:
    """The pins in use with their labels, and the label of the default trigger."""
    spelling = {pin.casefold(): pin for pin in file.available_pins}
    choice = f"Its pins are {_listed(file.available_pins)}." if spelling else "It has no pins."
    pins = {}
    for pin, label in file.pins.items():
        if pin.casefold() not in spelling:
            raise ProfileError(f"this board has no pin '{pin}'. {choice}")
        pins[spelling[pin.casefold()]] = label
    if file.trigger is None:
        return pins, next((each.label for each in inputs if each.kind == "trigger"), None)
    if file.trigger in (*pins.values(), *(each.label for each in inputs)):
        return pins, file.trigger
    if file.trigger.casefold() not in spelling:
        raise ProfileError(
            f"the trigger '{file.trigger}' is neither a channel's label nor a pin of this board. "
            + choice
        )
    pin = spelling[file.trigger.casefold()]
    return pins, pins.setdefault(pin, pin)


def _pin_input(file: ProfileFile, layout: Layout, pin: str, label: str) -> Input:
    entry = file.available_pins[pin]
    rows = layout.description.get(f"{entry.group}_channels", [])
    if entry.index >= len(rows):
        raise ProfileError(
            f"pin {pin} has index {entry.index}, but the board has {len(rows)} {entry.group} rows."
        )
    return Input(label, rows[entry.index], "counts", "trigger")


def _pin_command(file: ProfileFile, pins: Iterable[str]) -> str:
    commands = {file.available_pins[pin].command for pin in pins} - {""}
    if len(commands) > 1:
        raise ProfileError(
            f"the board cannot read {_listed(pins)} together. Use analog or digital pins, not both."
        )
    return "".join(commands)
