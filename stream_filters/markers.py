"""What a trigger's label means: a flash or not, and for which eye."""

import re
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

Eye = Literal["OD", "OS"]

_WORD = re.compile(r"[^\W_]+")
_STIMULUS = re.compile(r" \[[^][]*(-adapted|/m2|flicker)\]$")
_BOTH = {"OU", "BOTH", "ODS", "BINOCULAR"}


def label_text(label: object) -> str:
    """A label as text. The numbers 1 and 1.0 are both "1"."""
    if isinstance(label, str):
        return str(label)
    if isinstance(label, Integral) or (isinstance(label, Real) and float(label).is_integer()):
        return str(int(label))  # type: ignore[call-overload]
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def bare(label: str) -> str:
    """A marker without the stimulus that a protocol has added to it in square brackets."""
    return _STIMULUS.sub("", label)


@dataclass(frozen=True)
class MarkerRules:
    """`eye_codes` stand for OD and OS. `flashes` lists the flash labels; None is all but cues."""

    eye_codes: tuple[str, str] | None = None
    flashes: tuple[str, ...] | None = None

    def is_cue(self, label: str) -> bool:
        """Whether the label announces a flash, as `cue OD` does."""
        return _WORD.findall(label.lower())[:1] == ["cue"]

    def is_flash(self, label: str) -> bool:
        """Whether a response follows this label."""
        return (
            not self.is_cue(label)
            if self.flashes is None
            else bool({label, bare(label)} & {*self.flashes})
        )

    def eye(self, label: str) -> Eye | None:
        """The one eye that a cue or flash names, as in `OD`, `cue OS` or `DA3 OD`."""
        right, left = self._names(label)
        if right == left:
            return None
        return "OD" if right else "OS"

    def names_both_eyes(self, label: str) -> bool:
        """Whether a cue or flash is for both eyes, as in `OU`, `both` or `OD+OS`."""
        return all(self._names(label))

    def _names(self, label: str) -> tuple[bool, bool]:
        label = bare(label)
        words = set(_WORD.findall(label.upper()))
        if words & _BOTH:
            return True, True
        right, left = self.eye_codes or ("OD", "OS")
        if label in (right, left):  # A code outranks the words in it.
            return label == right, label == left
        rest = label.split()[1:]
        return "OD" in words or right in rest, "OS" in words or left in rest
