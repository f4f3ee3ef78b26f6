"""`ergline profiles`: the boards, or what one profile comes to."""

import argparse
import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

from acquisition.cli.terminal import say
from acquisition.model.errors import UserError
from acquisition.model.text import printable

if TYPE_CHECKING:
    from hardware_profiles import Profile


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("profile", nargs="?", help="a board or a profile file, to check it and show its set-up")
    add("--all", action="store_true", help="list BrainFlow's other boards too")


def main(args: argparse.Namespace) -> int:
    from hardware_profiles import ProfileError, brainflow_names, built_in_names, load

    if args.profile is not None:
        try:
            _show(load(args.profile))
        except ProfileError as error:
            raise UserError(str(error)) from None
        return 0
    rows = [("name", "channels", "rate", "board")]
    for name in built_in_names() + (brainflow_names() if args.all else []):
        with contextlib.suppress(ProfileError):  # A board with no voltage inputs.
            profile = load(name)
            count = sum(channel.kind == "signal" for channel in profile.channels)
            rows.append((name, str(count), f"{profile.rate_hz:g} Hz", profile.description))
    _table(rows)
    say("")
    say("Use one as --source cyton, or with settings: --source cyton:channels=OD+OS,trigger=A5")
    say("`ergline profiles NAME` shows its rates and pins, and --all lists BrainFlow's others.")
    return 0


def _show(profile: "Profile") -> None:
    facts = {
        profile.name: profile.description,
        "driver": f"{profile.board} (BrainFlow's id {profile.board_id})",
        "rate": f"{profile.rate_hz:g} Hz",
        "possible rates": ", ".join(f"{rate:g}" for rate in profile.rates_hz),
        "possible pins": ", ".join(profile.pins) or "none",
        "trigger": profile.trigger or "none",
        "lost samples": "told by the packet counter" if profile.counter else "told by time alone",
        "commands": " ".join(profile.commands) or "none",
    }
    _table(list(facts.items()))
    say("")
    rows = [
        (each.label, each.kind, each.unit, f"{each.rail:g}" if each.rail else "")
        for each in profile.channels
    ]
    _table([("channel", "kind", "unit", "clips at"), *rows])


def _table(rows: Sequence[Sequence[str]]) -> None:
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        say("  ".join(map(str.ljust, row, widths)).rstrip())
