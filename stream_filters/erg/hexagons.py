"""Where the hexagons of a multifocal stimulus lie, when they are counted row by row."""

from typing import NamedTuple


class Hexagon(NamedTuple):
    """Its centre in widths from the middle one's, with y upwards. That one is ring 1."""

    x: float
    y: float
    ring: int


def hexagons(count: int) -> list[Hexagon] | None:
    """The places of 19, 37, 61 or more that fill a larger hexagon. None for any other count."""
    radius = next((r for r in range(2, 10) if 3 * r * (r + 1) + 1 == count), None)
    if radius is None:
        return None
    return [
        Hexagon(q + row / 2, -row * 0.75**0.5, 1 + max(abs(q), abs(row), abs(q + row)))
        for row in range(-radius, radius + 1)
        for q in range(max(-radius, -radius - row), min(radius, radius - row) + 1)
    ]
