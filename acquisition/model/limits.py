"""The most that ergline takes. Each is well above real use, and keeps a buffer bounded."""

from acquisition.model.errors import UserError

MAX_CHANNELS = 4096
MIN_RATE_HZ = 1.0
MAX_RATE_HZ = 200_000.0
MAX_LINE_BYTES = 1 << 20
MAX_MARKER_CHARS = 4096
MAX_MARKERS_PER_S = 5000
# Of the files that are read whole:
MAX_CELLS = 10_000_000
MAX_WORKBOOK_BYTES = 256 << 20
MAX_ABF_VALUES = 100_000_000
MAX_ABF_ENTRIES = 20_000


def check_signal(name: str, channels: int, rate_hz: float) -> None:
    """Refuse a signal whose size is past the limits."""
    if not 1 <= channels <= MAX_CHANNELS:
        raise UserError(f"{name} has {channels} channels; ergline takes 1 to {MAX_CHANNELS}.")
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise UserError(
            f"{name} has a rate of {rate_hz:g} Hz; "
            f"ergline takes {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz."
        )
