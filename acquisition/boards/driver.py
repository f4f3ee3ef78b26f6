"""One connection to a board through BrainFlow, as a process of its own.

The drivers block for seconds, cannot be interrupted, spin when a plug is pulled, and keep a port
open after a failed attempt. A process can always be ended, and takes all of that with it. It
also releases the board when ergline is killed.

Standard input brings a pickled `(Profile, parameters)`, then a byte: `b` starts the stream, `z` the
impedance test, and `Z` only turns that test's current off. Its end stops them. Standard output
carries pickles: `None` once connected; then `Rows`, or each `Reading` and `None` once the current
is off; and last a string that says why it ended by itself.
"""

import contextlib
import importlib
import os
import pickle
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import serial

from acquisition.boards import impedance, ports
from acquisition.boards.ports import Parameters
from acquisition.model.errors import UserError
from acquisition.model.signals import Floats
from hardware_profiles import Profile

Rows = tuple[Floats, Floats]
"""(frames, columns) with the profile's channels and then the counter; each row's arrival time."""

STALL_S = 4.0  # A radio drop-out shorter than this heals by itself, with the counter intact.
FIRST_SAMPLE_S = 10.0
_POLL_S = 0.002
_BUFFER_S = 60
_CONNECT_S = 90.0
_RELEASE_S = 3.0
_TEST_S = 300.0

_REMEDIES = {
    "serial": "Switch the board on (to PC on a Cyton), check its battery, and check --port",
    "wifi": "Switch the board on, join its network, and check the address in --port",
    "none": "Plug it in and switch it on",
    "any": "Switch it on, and give its serial port or its address with --port if it needs one",
}


class Arrivals:
    """Moves BrainFlow's wall-clock stamps to the LSL clock, whatever the wall clock does."""

    def __init__(self, lsl_s: float, wall_s: float) -> None:
        self._polled_s, self._offset_s = lsl_s, lsl_s - wall_s

    def convert(self, stamps: Floats, lsl_s: float, wall_s: float) -> Floats:
        """Take the stamps that one poll gave, and both clocks just after that poll."""
        offset_s = lsl_s - wall_s
        arrivals = stamps + offset_s
        # A time too late is only jitter, but one too early would pull the sample clock down.
        sound = (arrivals >= self._polled_s - 0.05) & (arrivals <= lsl_s)
        sound &= abs(offset_s - self._offset_s) < 5e-4 + 1e-3 * (lsl_s - self._polled_s)
        self._polled_s, self._offset_s = lsl_s, offset_s
        return np.where(sound, arrivals, lsl_s)


def _explain(profile: Profile, parameters: Parameters, error: Exception) -> UserError:
    place = ports.place_of(parameters)
    board = f"{profile.name} on {place}" if place else profile.name
    code = str(error).partition(":")[0] if hasattr(error, "exit_code") else "a garbled reply"
    remedy = _REMEDIES[profile.link]
    if code == "GENERAL_ERROR" and profile.link == "wifi":
        remedy = f"Join the shield's network, and see that port {parameters['ip_port']} is free"
    elif code == "BOARD_NOT_READY_ERROR" and profile.link == "wifi":
        remedy = f"Let the shield through this computer's firewall, at {parameters['ip_port']}"
    elif code == "UNSUPPORTED_BOARD_ERROR":
        remedy = "BrainFlow has no driver for it on this system"
    elif code == "INVALID_ARGUMENTS_ERROR":
        remedy = "Give what BrainFlow needs for it with --port, or under [driver] in a profile"
    return UserError(f"Cannot connect to {board} ({code}). {remedy}.")


def _set_up(shim: Any, profile: Profile, place: str) -> None:
    from brainflow.exit_codes import BrainFlowError, BrainFlowExitCodes

    shim.prepare_session()
    for command in profile.commands:
        try:
            reply = " ".join(shim.config_board(command).replace("$$$", " ").split())
        except BrainFlowError as error:
            if error.exit_code == BrainFlowExitCodes.BOARD_WRITE_ERROR:
                raise
            reply = f"Failure: {str(error).partition(':')[0]}"
        if "no daisy to attach" in reply:
            raise UserError(f"The Cyton on {place} has no Daisy. Mount it, or use --source cyton.")
        if "Failure" in reply:
            raise UserError(
                f"The board on {place} refused the command '{command}' "
                f"({reply[reply.index('Failure') :][:200]}). "
                "Check the profile's rate and commands, and switch the board off and on."
            )


def _quieten(line: serial.Serial | None, profile: Profile) -> bool:
    """Stop a board that a crashed program left streaming, whose packets drown its replies."""
    if line is None or not profile.stop_command:
        return False
    # On Windows the line is closed, to leave the port to BrainFlow: it opens for this alone.
    with contextlib.suppress(OSError), contextlib.nullcontext() if line.is_open else line:
        if line.read(1):
            line.write(profile.stop_command.encode())
            time.sleep(0.3)
            line.reset_input_buffer()
            return True
    return False


def _connect(stack: contextlib.ExitStack, profile: Profile, parameters: Parameters) -> Any:
    from brainflow.board_shim import BoardShim, BrainFlowInputParams
    from brainflow.exit_codes import BrainFlowError

    line = None
    if "serial_port" in parameters:
        line = stack.enter_context(ports.claim(str(parameters["serial_port"])))
    if profile.link == "wifi":
        parameters.setdefault("ip_port", ports.free_port())
    inputs = BrainFlowInputParams()
    vars(inputs).update(parameters)
    if inputs.ip_address:
        try:
            inputs.ip_address = socket.gethostbyname(inputs.ip_address)
        except (OSError, UnicodeError):
            raise UserError(f"No host is named {inputs.ip_address}. Check --port.") from None
    BoardShim.disable_board_logger()
    shim = BoardShim(profile.board_id, inputs)
    stack.callback(_release, shim, profile)
    place = ports.place_of(parameters) or profile.name
    for may_retry in (True, False):
        try:
            _set_up(shim, profile, place)
            break
        except (BrainFlowError, UnicodeDecodeError) as error:
            _release(shim, profile)
            if not (may_retry and _quieten(line, profile)):
                raise _explain(profile, parameters, error) from None
    return shim


def _release(shim: Any, profile: Profile) -> None:
    from brainflow.exit_codes import BrainFlowError

    with _deadline(_RELEASE_S + profile.release_s), contextlib.suppress(BrainFlowError):
        shim.release_session()


@contextlib.contextmanager
def _deadline(seconds: float) -> Iterator[None]:
    """End the process if the driver has not come back in time."""
    timer = threading.Timer(seconds, os._exit, [1])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _stream(
    shim: Any, profile: Profile, port: str, send: Callable[[Rows], None], stop: threading.Event
) -> None:
    """Pass rows on until told to stop. Raises `UserError` when the board has gone quiet."""
    from pylsl import local_clock

    rows = [*(channel.row for channel in profile.channels), profile.counter_row]
    arrivals = Arrivals(local_clock(), time.time())
    with _deadline(_CONNECT_S):
        shim.start_stream(min(max(1024, round(_BUFFER_S * profile.rate_hz)), 450_000))
    heard_s, patience_s = local_clock(), FIRST_SAMPLE_S
    while not stop.is_set():
        time.sleep(_POLL_S)
        if shim.get_board_data_count():
            data = shim.get_board_data()
            # In this order, a pause between the two readings makes the arrivals late, not early.
            wall_s, lsl_s = time.time(), local_clock()
            send((data[rows].T.copy(), arrivals.convert(data[profile.time_row], lsl_s, wall_s)))
            heard_s, patience_s = local_clock(), STALL_S
        elif (quiet_s := local_clock() - heard_s) > patience_s:
            raise UserError(f"The board has sent nothing for {patience_s:g} s.")
        elif quiet_s > 0.2 and port and ports.is_gone(port):
            raise UserError(f"{port} has gone: is the plug out?")


def main() -> None:
    """Serve one connection."""
    orders, output = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Some drivers print.
    profile, parameters = pickle.load(orders)
    connected, begin, stop = threading.Event(), threading.Event(), threading.Event()
    given: list[bytes] = []

    def end(*_: object) -> None:
        if not connected.is_set():
            os._exit(0)  # Nothing streams yet, and the system closes the port.
        stop.set()
        begin.set()

    def listen() -> None:
        while order := orders.read(1):
            given.append(order)
            begin.set()
        end()

    def send(message: object) -> None:
        with contextlib.suppress(OSError):  # ergline has gone, which `listen` sees too.
            pickle.dump(message, output)
            output.flush()

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=end).start())
    # On Windows, a library can hang as it loads while another thread is reading a pipe.
    for library in "brainflow.board_shim", "pylsl":
        with contextlib.suppress(ImportError, RuntimeError):  # Its use will say what is wrong.
            importlib.import_module(library)
    threading.Thread(target=listen, daemon=True).start()
    with contextlib.ExitStack() as stack:
        try:
            with _deadline(_CONNECT_S):
                shim = _connect(stack, profile, parameters)
            connected.set()
            send(None)
            begin.wait()
            if given[:1] in ([b"z"], [b"Z"]):
                with _deadline(_TEST_S):
                    if given[0] == b"Z":
                        impedance.turn_off(shim, profile)
                    for reading in (
                        impedance.readings(shim, profile, stop) if given[0] == b"z" else ()
                    ):
                        send(reading)
                send(None)
            elif not stop.is_set():
                _stream(shim, profile, parameters.get("serial_port", ""), send, stop)
        except UserError as error:
            send(str(error))
        except Exception as error:  # Nobody sees this process's traceback.
            send(f"BrainFlow's driver failed: {error}.")
    os._exit(0)


if __name__ == "__main__":
    main()
