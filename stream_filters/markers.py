"""What a trigger's label means: a flash or not, and for which eye."""

from dataclasses import dataclass
from typing import Literal

Eye = Literal["OD", "OS"]


@dataclass(frozen=True)
class MarkerRules:
    """`eye_codes` stand for OD and OS. `flashes` lists the flash labels; None is all but cues."""

    eye_codes: tuple[str, str] | None = None
    flashes: tuple[str, ...] | None = None

    def is_cue(self, label: str) -> bool:
        """Whether the label announces a flash, as `cue OD` does."""
        return label.lower().split()[:1] == ["cue"]

    def is_flash(self, label: str) -> bool:
        """Whether a response follows this label."""
        return not self.is_cue(label) if self.flashes is None else label in self.flashes

    def eye(self, label: str) -> Eye | None:
        """The one eye that a cue or flash names, as in `OD`, `cue OS` or `DA3 OD`."""
        words = label.split()
        right, left = self.eye_codes or ("OD", "OS")
        names_right = "OD" in label.upper().split() or right in (label, *words[1:])
        names_left = "OS" in label.upper().split() or left in (label, *words[1:])
        if names_right == names_left:
            return None
        return "OD" if names_right else "OS"
