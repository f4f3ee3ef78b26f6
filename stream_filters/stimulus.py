"""What was shown to the eye, and how that is put into words and read back from them."""

import re
from dataclasses import dataclass
from typing import Literal

from stream_filters.markers import Eye, MarkerRules

Adaptation = Literal["dark", "light"]
CANDELAS, TROLANDS = "cd·s/m²", "Td·s"
SLOWEST_FLICKER_HZ = 7.5

_NUMBER = r"(?<![\d.,])((?:0|[1-9]\d{0,8})(?:[.,]\d+)?(?:e[-+]?\d\d?)?)(?!\d|[.,]\d)"
_STRENGTH = re.compile(rf"(?<![-−]){_NUMBER} ?(cd|td)[ .·*]?s\b", re.I)
# As in DA 0.01 or LA3, but not LA 30 Hz, nor DA001, which may be any of several numbers.
_STEP = re.compile(rf"(?<![a-z])[DL]A ?{_NUMBER}(?! ?(?:hz|min|log|db|cd|td))", re.I)
_BACKGROUND = re.compile(rf"\b(?:on|bg|background):? {_NUMBER} ?cd/m", re.I)
_RATE = re.compile(rf"(?<![-–]){_NUMBER} ?hz", re.I)
_ADAPTED: dict[Adaptation, re.Pattern[str]] = {
    "dark": re.compile(r"(?<![a-z])(DA(?![a-z])|scotopic|dark[- ]adapted)", re.I),
    "light": re.compile(r"(?<![a-z])(LA(?![a-z])|photopic|light[- ]adapted)", re.I),
}


@dataclass(frozen=True)
class Stimulus:
    """None is not known. `strength` is in `unit`, and `background` in that unit without seconds.

    `eye` is the one eye that is flashed.
    """

    eye: Eye | None = None
    strength: float | None = None
    unit: str = CANDELAS
    background: float | None = None
    adaptation: Adaptation | None = None
    flicker_hz: float | None = None

    @classmethod
    def from_words(cls, text: str) -> "Stimulus":
        """What a marker or a step's name states, as in `DA 3 OD` or `3 cd.s/m2 on 30 cd/m2`.

        Words in square brackets at the end outrank those before them.
        """

        def last(pattern: re.Pattern[str]) -> re.Match[str] | None:
            return max(pattern.finditer(text), key=re.Match.start, default=None)

        def number(match: re.Match[str] | None) -> float | None:
            return float(match[1].replace(",", ".")) if match else None

        strength = last(_STRENGTH)
        states = [(m.start(), state) for state, words in _ADAPTED.items() if (m := last(words))]
        return cls(
            MarkerRules().eye(text),
            number(strength or last(_STEP)),
            TROLANDS if strength and strength[2].lower() == "td" else CANDELAS,
            number(last(_BACKGROUND)),
            max(states)[1] if states else None,
            number(last(_RATE)) if re.search(r"flicker|\b[DL]A ?[\d.]+ ?hz", text, re.I) else None,
        )

    def marker(self, label: str) -> str:
        """The label, and in square brackets whatever it does not state itself."""
        stated = Stimulus.from_words(label)
        words = [
            form.format(value)
            for form, value, known in (
                ("{}-adapted", self.adaptation, stated.adaptation),
                ("{:g} cd.s/m2", self.strength, stated.strength),
                ("on {:g} cd/m2", self.background, stated.background),
                ("{:g} Hz flicker", self.flicker_hz, stated.flicker_hz),
            )
            if value not in (None, known)
        ]
        return f"{label} [{' '.join(words)}]" if words else label
