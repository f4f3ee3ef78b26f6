"""The flags that several commands share. None has a default here, so that files can set it."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any


def positive(text: str) -> float:
    """An argument that is a number above zero."""
    try:
        if 0 < (number := float(text)) < math.inf:
            return number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number above 0, not {text!r}")


def add_cleaning(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("cleaning").add_argument
    add(
        "--filter",
        action="append",
        dest="filters",
        metavar="NAME[:key=value,...]",
        help="rls (the default), notch, comb, subtract-eyes, highpass, lowpass or none; "
        "repeat it for several, in order",
    )
    add("--mains", metavar="auto|50|60", help="the mains frequency in Hz (default: auto)")
    add("--reference", metavar="lsl:NAME|channel:LABEL", help="a pickup of the mains")
    add(
        "--triggers",
        metavar="lsl:NAME|channel:LABEL",
        help="a marker stream, or a channel's pulses; may end in ,delay_ms=X ,threshold=X "
        ",edge=rising|falling ,holdoff_ms=X or ,names=lsl:NAME",
    )
    add(
        "--flashes",
        metavar="LABEL,...",
        help="the markers that are flashes (default: all but cues)",
    )
    add("--eyes", metavar="OD,OS", help="the channels of the right and the left eye")
    add("--eye-codes", metavar="1,2", help="the markers that name the right and the left eye")
    add("--unit", metavar="uV", help="the voltages' unit, if the source gives none or a wrong one")
    add("--config", type=Path, metavar="F.toml", help="read settings from a file; flags win")


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading, where the file does not say").add_argument
    add("--rate", type=positive, metavar="HZ", help="the sampling rate")
    add("--board", metavar="PROFILE", help="the board that a BrainFlow or SD card file is from")
    add("--stream", metavar="NAME", help="which signal of an XDF file")
    add("--sheet", metavar="NAME", help="which sheet of a workbook")
    add("--time-unit", metavar="s|ms|us", help="the unit of a table's time column")
    add("--encoding", metavar="NAME", help="a table's text encoding, such as cp1252")
    add("--decimal", metavar="point|comma", help="a table's decimal mark")


def keywords(args: argparse.Namespace, *but: str) -> dict[str, Any]:
    """The flags as the Python interface takes them."""
    return {
        key: value for key, value in vars(args).items() if key not in ("command", "version", *but)
    }


def add_about(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("for the recording and its report").add_argument
    add("--subject", metavar="CODE", help="a code for the subject")
    add("--note", metavar="TEXT", help="a note on the session")
    add("--impedance", metavar="F.csv", help="the file that `ergline impedance` wrote")


def add_pulse(add: Callable[..., object]) -> None:
    add(
        "--pulse",
        metavar="PORT",
        help="a serial port for each flash's code as a byte; may end in ,baud=N or ,reset_ms=X",
    )


def add_local(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--local", action="store_true", help="keep LSL discovery on this computer")


def add_duration(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--duration", type=positive, metavar="S", help="end after S seconds")


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")
