"""Finds the differences between the eyes among a signal's channels."""

from typing import NamedTuple


class Difference(NamedTuple):
    eye: str
    flashed: int
    other: int


def eye_differences(labels: tuple[str, ...], eyes: tuple[str, str]) -> dict[int, Difference]:
    """The columns that `subtract-eyes` added, if it ran."""
    folded = [label.lower() for label in labels]
    if not ({"OD-OS", "OS-OD"} <= set(labels) and {eye.lower() for eye in eyes} <= set(folded)):
        return {}
    od, os = (labels.index(eye) if eye in labels else folded.index(eye.lower()) for eye in eyes)
    return {
        labels.index("OD-OS"): Difference("OD", od, os),
        labels.index("OS-OD"): Difference("OS", os, od),
    }
