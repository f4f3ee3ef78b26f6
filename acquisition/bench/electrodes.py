"""The impedance check, and the file of its results."""

import contextlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path

from acquisition.boards import ports
from acquisition.boards.impedance import Drive, Reading, drive_of
from acquisition.boards.source import Driver, load_profile
from acquisition.formats.impedance import write_impedance
from acquisition.model.errors import UserError
from acquisition.model.findings import emit
from acquisition.model.paths import check_output

log = logging.getLogger(__name__)


def drive(source: str) -> Drive:
    """The current that the test would drive. Raises `UserError` if the source cannot measure."""
    if source.lower().startswith("lsl:"):
        raise UserError(
            "An LSL stream cannot measure impedance, as ergline cannot command its amplifier. "
            "Use the amplifier's own program."
        )
    return drive_of(load_profile(source))


def measure_impedance(
    source: str,
    port: str | None = None,
    output: Path | str | None = None,
    *,
    yes: bool = False,
    overwrite: bool = False,
    each: Callable[[Reading], None] = lambda reading: None,
    stop: threading.Event | None = None,
) -> dict[str, float | None]:
    """Do as `ergline impedance` does: each electrode's kΩ, or None. Raises `UserError`.

    `yes` agrees to the Ganglion's current. `each` gets the readings as they come.
    """
    words, needs_yes = drive(source)
    if needs_yes and not yes:
        raise UserError(f"{words} To agree to it, add --yes.")
    if output is not None:
        check_output(Path(output), overwrite)
    profile = load_profile(source)
    parameters, found = ports.locate(profile, port), dict[str, float | None]()
    log.info("%s", words)
    with contextlib.closing(Driver(profile, parameters)) as driver:
        driver.receive()
        driver.order(b"z")
        try:
            while isinstance(reading := driver.receive(), Reading):
                if reading.kohm is None:
                    text = f"{reading.channel} has no impedance: {reading.why}."
                    emit("impedance-unmeasured", text, channel=reading.channel)
                found[reading.channel] = reading.kohm
                each(reading)
                if stop and stop.is_set():
                    raise UserError("The impedance check was stopped.")
        except UserError as error:
            driver.close()
            try:
                with contextlib.closing(Driver(profile, parameters)) as again:
                    again.receive()
                    again.order(b"Z")
                    again.receive()
            except UserError:
                raise UserError(
                    f"{error} The current may still be on: switch the board off."
                ) from None
            raise
    if output is not None:
        write_impedance(Path(output), found)
    return found
