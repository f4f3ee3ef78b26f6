"""A session's private channel: a local socket, or on Windows a named pipe, and never the network.

Its address and a random key lie in a file that only this user can read. A client proves that it
has the key. Orders and answers are JSON.
"""

import contextlib
import hashlib
import json
import os
import secrets
import sys
import tempfile
import threading
from collections.abc import Callable
from multiprocessing import AuthenticationError, connection
from pathlib import Path
from typing import Any

import msgspec

from acquisition.model.errors import UserError

_MOST_BYTES = 1 << 24
_PATIENCE_S = 10.0

Obey = Callable[[str, dict[str, Any]], object]


class NoSessionError(UserError):
    """No session answers."""


def card_of(name: str) -> Path:
    """The file that tells how to reach the session of this name."""
    if sys.platform == "win32":
        folder = Path(tempfile.gettempdir(), "ergline")  # That is the user's own.
        folder.mkdir(exist_ok=True)
    else:
        base = os.environ.get("XDG_RUNTIME_DIR", "")
        folder = Path(base if os.access(base, os.W_OK) else "/tmp", f"ergline-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        if (status := folder.lstat()).st_uid != os.getuid() or status.st_mode & 0o077:
            raise UserError(f"{folder} is open to other users, so it cannot hold a session's key.")
    return folder / f"{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:16]}.json"


class Server:
    """Each client has a thread, so one that freezes holds nobody up. `clients` counts them."""

    def __init__(self, name: str, obey: Obey) -> None:
        with contextlib.suppress(NoSessionError), contextlib.closing(Client(name)):
            raise UserError(f"A session named {name!r} is open already. Give this one a --name.")
        self._card, self._obey, self._key = card_of(name), obey, secrets.token_bytes(32)
        self._lines: set[connection.Connection[Any, Any]] = set()
        address = str(self._card.with_suffix(f".{os.getpid()}"))
        if sys.platform == "win32":
            address = rf"\\.\pipe\ergline-{secrets.token_hex(16)}"
        self._listener = connection.Listener(address, backlog=16)
        draft = self._card.with_suffix(".part")
        draft.write_text(json.dumps({"address": address, "key": self._key.hex()}))
        draft.replace(self._card)
        threading.Thread(target=self._accept, name="control", daemon=True).start()

    @property
    def clients(self) -> int:
        return len(self._lines)

    def close(self) -> None:
        self._card.unlink(missing_ok=True)
        self._listener.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                line = self._listener.accept()
                threading.Thread(target=self._serve, args=(line,), daemon=True).start()

    def _serve(self, line: Any) -> None:
        with (
            line,
            contextlib.suppress(OSError, EOFError, AuthenticationError, AssertionError, ValueError),
        ):
            connection.deliver_challenge(line, self._key)
            self._lines.add(line)
            while True:
                order, arguments = msgspec.json.decode(
                    line.recv_bytes(_MOST_BYTES), type=tuple[str, dict[str, Any]]
                )
                try:
                    answer = None, self._obey(order, arguments)
                except UserError as error:
                    answer = str(error), None  # type: ignore[assignment]
                line.send_bytes(msgspec.json.encode(answer))
        self._lines.discard(line)


class Client:
    """Raises `NoSessionError` if there is no session, or once it has ended."""

    def __init__(self, name: str) -> None:
        self._absent = NoSessionError(f"No session named {name!r} is open on this computer.")
        self._lock = threading.Lock()
        try:
            card = json.loads(card_of(name).read_text())
            self._line = connection.Client(card["address"])
        except (OSError, ValueError, KeyError):
            raise self._absent from None
        try:
            self._await()
            connection.answer_challenge(self._line, bytes.fromhex(card["key"]))
        except (OSError, EOFError, AuthenticationError):
            self.close()
            raise self._absent from None

    def order(self, order: str, **arguments: Any) -> Any:
        """The session's answer. Its refusal is a `UserError`."""
        with self._lock:
            try:
                self._line.send_bytes(msgspec.json.encode([order, arguments]))
                self._await()
                refusal, answer = json.loads(self._line.recv_bytes(_MOST_BYTES))
            except (OSError, EOFError):
                raise self._absent from None
        if refusal:
            raise UserError(refusal)
        return answer

    def close(self) -> None:
        self._line.close()

    def _await(self) -> None:
        if not self._line.poll(_PATIENCE_S):
            self.close()
            raise UserError(f"The session has not answered for {_PATIENCE_S:g} s.")
