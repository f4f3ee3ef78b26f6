"""`ergline bench`: a whole session from one window, or from the terminal."""

import argparse
import contextlib
import time
from typing import TYPE_CHECKING

from acquisition.cli import options
from acquisition.cli.terminal import say
from acquisition.model.errors import UserError
from acquisition.model.findings import emit, show
from acquisition.settings.definitions import BenchSettings

if TYPE_CHECKING:
    from acquisition.bench.control import Client
    from stream_filters.model.bench import BenchState


_ORDERS = ("status", "pause", "resume", "repeat", "skip", "go", "report", "stop")
_NO_FLAG = ("name", "record", "duration", "view", "overwrite")
_LINGER_S = 3.0  # For a command that waits for the report to hear of it. A window never leaves.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("order", nargs="?", choices=_ORDERS, help="steer the session that is open, with no window")
    add("--name", metavar="OUT", default="ergline", help="the session and its outlet")
    add("--dark", action="store_true", help="open in dark-room mode")
    add("--no-view", action="store_true", help="connect, play the protocol and report, unasked")
    options.add_settings(parser, BenchSettings, but=_NO_FLAG)


def main(args: argparse.Namespace) -> int:
    from acquisition.bench import choices
    from acquisition.bench.control import Client

    if args.order:
        with contextlib.closing(Client(args.name)) as client:
            return _steer(client, args.order)
    flags = options.keywords(args, "order", "name", "dark", "no_view", "local")
    settings = choices.with_flags(BenchSettings() if args.no_view else choices.remembered(), flags)
    if args.no_view:
        if not (args.source or args.config):
            raise UserError("With --no-view, name a --source, or give a --config.")
        return _unasked(args, settings)
    return _with_window(args, settings, bool(flags))


def _with_window(args: argparse.Namespace, settings: BenchSettings, has_choices: bool) -> int:
    from acquisition.bench.control import NoSessionError
    from acquisition.bench.host import join_or_start
    from acquisition.bench.window_process import open_window

    client, is_new = join_or_start(args.name, args.local, settings)
    if has_choices and not is_new:
        emit("unused-setting", "A session is open already, and keeps its own choices.")
    window = open_window(args.name, local=args.local, bench=True, dark=args.dark)
    with contextlib.suppress(KeyboardInterrupt):
        while window and window.reporter.is_alive():
            time.sleep(0.1)
    status = 0
    with contextlib.closing(client), contextlib.suppress(NoSessionError):
        state = _ask(client, "state")
        again = "ergline bench" + f" --name {args.name}" * (args.name != "ergline")
        if state.stage == "run":
            say(f"The recording goes on. `{again}` opens it again, and `{again} report` ends it.")
        elif is_new and not state.busy:
            client.order("stop")
        status = _conclude(state)
    if window is None or window.failed:
        raise UserError("The window did not open. `ergline bench --no-view` needs none.")
    return status


def _unasked(args: argparse.Namespace, settings: BenchSettings) -> int:
    from acquisition.bench.host import Host

    with contextlib.closing(Host(args.name, args.local, settings)) as host:
        bench, told = host.bench, ""
        host.do("Connecting.", lambda: bench.connect_with(settings))
        say(f"Recording to {bench.start()}. Ctrl-C ends it, and so does `ergline bench report`.")
        with contextlib.suppress(KeyboardInterrupt):
            while not host.ended.wait(0.2):
                state = host.state()
                if not state.busy and (
                    state.stage == "done" or (state.steps and state.step is None)
                ):
                    break
                if not state.busy:
                    bench.check()
                if (line := describe(state, coarse=True)) != told:
                    say(told := line)
        try:
            if not (host.ended.is_set() or host.state().report):
                host.do("Making the report.", bench.report)
            elif host.state().stage == "run":
                bench.finish()
        except UserError as error:
            if not _is_incomplete(host.state()):
                raise
            say(f"ergline: {error}", error=True)  # The full disk is the graver news.
        status = _conclude(host.state())
        deadline = time.monotonic() + _LINGER_S
        while host.clients and time.monotonic() < deadline:
            time.sleep(0.05)
    return status


def _steer(client: "Client", order: str) -> int:
    state = _ask(client, "state" if order == "status" else order)
    while order == "report" and state.busy:
        time.sleep(0.1)
        state = _ask(client, "state")
    if order == "report" and state.error:
        raise UserError(state.error)
    say("The session ends." if order == "stop" else describe(state))
    if state.error:
        say(f"The last order failed: {state.error}", error=True)
    show(finding for finding in state.findings if finding.is_warning)
    _tell_files(state)
    return 0


def _ask(client: "Client", order: str) -> "BenchState":
    import msgspec

    from stream_filters.model.bench import BenchState

    return msgspec.convert(client.order(order), BenchState)


def describe(state: "BenchState", coarse: bool = False) -> str:
    """Where the session stands. A `coarse` line changes only with the step, or once a minute."""
    if state.step is None:
        over = "The protocol is over, and the recording goes on." if state.steps else "Recording."
        stages = {
            "setup": "Not connected.",
            "check": "Connected.",
            "run": over,
            "done": "Finished.",
        }
        return state.busy or stages[state.stage]
    step = state.steps[state.step]
    parts = [
        f"Step {state.step + 1} of {len(state.steps)}, {step.title}",
        *["paused"] * state.paused,
    ]
    if state.adapting:
        parts.append(f"{state.adapting} adaptation for {-(-state.wait_s // 60):.0f} min more")
    elif not coarse:
        parts.append(f"{step.sent} of {step.flashes} flashes sent")
    return ": ".join(parts)


def _tell_files(state: "BenchState") -> None:
    for caption, path in ("Recording", state.recording), ("Report", state.report):
        if path:
            say(f"{caption}: {path}")


def _conclude(state: "BenchState") -> int:
    """Name the files, and give the exit status."""
    _tell_files(state)
    if is_incomplete := _is_incomplete(state):
        say("The recording is INCOMPLETE.", error=True)
    return int(is_incomplete)


def _is_incomplete(state: "BenchState") -> bool:
    return any(finding.code == "recording-incomplete" for finding in state.findings)
