"""What a recording says of its session. It goes into the file, and never out on LSL."""

from pathlib import Path
from typing import Any

from acquisition.formats.impedance import read_impedance
from acquisition.settings.definitions import SubjectSettings


def about(settings: SubjectSettings) -> dict[str, Any]:
    impedance = settings.impedance and read_impedance(Path(settings.impedance))
    values = {"subject": settings.subject, "note": settings.note, "impedance_kohm": impedance}
    return {key: value for key, value in values.items() if value}
