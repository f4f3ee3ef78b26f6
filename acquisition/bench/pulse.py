"""A serial trigger box, which gets each flash's code as one byte."""

import contextlib
import re
import threading
from collections.abc import Callable, Iterator

from acquisition.boards import ports
from acquisition.model.address import parse_number
from acquisition.model.errors import UserError


@contextlib.contextmanager
def open_pulse(words: str) -> Iterator[Callable[[int], None]]:
    """`words` are the port, and perhaps `,baud=N` and `,reset_ms=X`. Sending raises `UserError`."""
    port, *pairs = re.split(r",\s*(\w+)\s*=", words)
    given = {
        k: parse_number(v, f"{k} in --pulse") for k, v in zip(pairs[::2], pairs[1::2], strict=True)
    }
    if set(given) - {"baud", "reset_ms"} or min(given.values(), default=1) <= 0:
        raise UserError(f"--pulse takes PORT, and perhaps ,baud=N or ,reset_ms=X; not {words!r}.")
    with contextlib.ExitStack() as stack:
        try:
            line = stack.enter_context(ports.claim(port, "trigger box", "--pulse"))
            line.baudrate = int(given.get("baud", line.baudrate))
            if not line.is_open:
                line.open()
        except (UserError, OSError, ValueError, OverflowError) as error:
            raise UserError(f"--pulse: {error}") from None
        resets: list[threading.Timer] = []

        def reset() -> None:
            with contextlib.suppress(OSError):  # The next flash will tell.
                line.write(b"\0")

        def send(code: int) -> None:
            try:
                line.write(bytes([code]))
            except OSError as error:
                raise UserError(
                    f"The trigger box on {port} does not take its code ({error})."
                ) from None
            if "reset_ms" in given:
                resets[:] = [threading.Timer(given["reset_ms"] / 1000, reset)]
                resets[0].start()

        yield send
        for timer in resets:
            timer.join(1.0)
