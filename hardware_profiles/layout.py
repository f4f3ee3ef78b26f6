"""What BrainFlow knows of a board: its id, its usual rate, and which row holds what."""

import re
from functools import cache
from typing import Any, NamedTuple

_VOLTAGE_GROUPS = ("eeg", "emg", "ecg", "eog")


class Layout(NamedTuple):
    """`inputs` are the rows of the amplifier's inputs, in the order of their numbers."""

    board_id: int
    rate_hz: float
    inputs: list[int]
    names: list[str]
    description: dict[str, Any]


@cache
def board_ids() -> dict[str, int]:
    """BrainFlow's boards by name, but for those that only pass on another board's data."""
    from brainflow.board_shim import BoardIds

    return {board.name: board.value for board in BoardIds if board >= BoardIds.SYNTHETIC_BOARD}


def find_board(name: str) -> str | None:
    """BrainFlow's spelling of a board: `muse-2` and `BoardIds.MUSE_2_BOARD` both name one."""
    return next((board for board in board_ids() if short_name(board) == short_name(name)), None)


def short_name(board: str) -> str:
    """A board's name in the style of a profile's."""
    words = re.split(r"[-_ ]+", board.lower().removeprefix("boardids."))
    return "-".join(word for word in words if word != "board")


def layout_of(board: str) -> Layout:
    """Ask BrainFlow about a board, named in its own spelling."""
    from brainflow.board_shim import BoardShim

    board_id = board_ids()[board]
    description = BoardShim.get_board_descr(board_id)
    rows = {row for group in _VOLTAGE_GROUPS for row in description.get(f"{group}_channels", ())}
    names = description.get("eeg_names", "").split(",")
    if not all(names) or not len(names) == len(set(names)) == len(rows):
        names = []
    return Layout(board_id, float(description["sampling_rate"]), sorted(rows), names, description)
