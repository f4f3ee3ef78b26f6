"""A session's private channel: a local socket, or on Windows a named pipe, and never the network.

Its address and a random key lie in a file that only this user can read. A client proves that it
has the key. Orders and answers are JSON.
"""

import contextlib
import json
import os
import secrets
import sys
import threading
from collections.abc import Callable
from multiprocessing import AuthenticationError, connection
from pathlib import Path
from typing import Any

import msgspec

from acquisition.model.errors import UserError
from acquisition.model.paths import private_file, write_files

_MOST_BYTES = 1 << 24
_PATIENCE_S = 10.0

Obey = Callable[[str, dict[str, Any]], object]


class NoSessionError(UserError):
    """No session answers."""


class NoAnswerError(UserError):
    """The session is there, but did not answer in time. It may have obeyed all the same."""


def card_of(name: str) -> Path:
    """The file that tells how to reach the session of this name."""
    return private_file(name, ".json")


class Server:
    """Each client has a thread, so one that freezes holds nobody up. `clients` counts them."""

    def __init__(self, name: str, obey: Obey) -> None:
        with contextlib.suppress(NoSessionError), contextlib.closing(Client(name)):
            raise UserError(f"A session named {name!r} is open already. Give this one a --name.")
        self._card, self._obey, self._key = card_of(name), obey, secrets.token_bytes(32)
        # Each client's lock is held from its order until the answer has been sent.
        self._lines: dict[connection.Connection[Any, Any], threading.Lock] = {}
        address = str(self._card.with_suffix(f".{os.getpid()}"))
        if sys.platform == "win32":
            address = rf"\\.\pipe\ergline-{secrets.token_hex(16)}"
        self._listener = connection.Listener(address, backlog=16)
        write_files({self._card: json.dumps({"address": address, "key": self._key.hex()}).encode()})
        threading.Thread(target=self._accept, name="control", daemon=True).start()

    @property
    def clients(self) -> int:
        return len(self._lines)

    def close(self) -> None:
        """Returns once the orders under way are answered, as one may be ending the process."""
        self._card.unlink(missing_ok=True)
        self._listener.close()
        for answering in self._lines.copy().values():
            if answering.acquire(timeout=_PATIENCE_S):
                answering.release()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                line = self._listener.accept()
                threading.Thread(target=self._serve, args=(line,), daemon=True).start()

    def _serve(self, line: Any) -> None:
        faults = OSError, EOFError, AuthenticationError, AssertionError, ValueError
        try:
            with line, contextlib.suppress(*faults):
                connection.deliver_challenge(line, self._key)
                answering = self._lines[line] = threading.Lock()
                while True:
                    order, arguments = msgspec.json.decode(
                        line.recv_bytes(_MOST_BYTES), type=tuple[str, dict[str, Any]]
                    )
                    with answering:
                        line.send_bytes(msgspec.json.encode(self._answer(order, arguments)))
        finally:
            self._lines.pop(line, None)

    def _answer(self, order: str, arguments: dict[str, Any]) -> tuple[str | None, object]:
        """The refusal, or else the result."""
        try:
            return None, self._obey(order, arguments)
        except UserError as error:
            return str(error), None


class Client:
    """Raises `NoSessionError` if there is no session, or once it has ended.

    After `NoAnswerError` the next order connects again, as the late answer would be taken for its.
    """

    def __init__(self, name: str) -> None:
        self._name, self._lock = name, threading.Lock()
        self._line: connection.Connection[Any, Any] | None = None
        self._connect()

    def order(self, order: str, **arguments: Any) -> Any:
        """The session's answer. Its refusal is a `UserError`."""
        with self._lock:
            line = self._line or self._connect()
            try:
                line.send_bytes(msgspec.json.encode([order, arguments]))
                self._await(line)
                refusal, answer = json.loads(line.recv_bytes(_MOST_BYTES))
            except (OSError, EOFError):
                self.close()
                self._connect()
                raise NoAnswerError("The connection to the session broke.") from None
        if refusal:
            raise UserError(refusal)
        return answer

    def close(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            line.close()

    def _connect(self) -> "connection.Connection[Any, Any]":
        try:
            card = json.loads(card_of(self._name).read_text())
            line = self._line = connection.Client(card["address"])
            self._await(line)
            connection.answer_challenge(line, bytes.fromhex(card["key"]))
        except (OSError, ValueError, KeyError, EOFError, AuthenticationError):
            self.close()
            absent = f"No session named {self._name!r} is open on this computer."
            raise NoSessionError(absent) from None
        return line

    def _await(self, line: "connection.Connection[Any, Any]") -> None:
        if not line.poll(_PATIENCE_S):
            self.close()
            raise NoAnswerError(f"The session has not answered for {_PATIENCE_S:g} s.")
