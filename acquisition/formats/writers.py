"""The files that `clean` writes, chosen by the name's ending."""

import importlib
from pathlib import Path

from acquisition.model.errors import UserError
from acquisition.model.signals import Layout, Sink

# By module and class, so that only the library of the chosen format is loaded.
WRITERS = {
    ".csv": ("table_writer", "TableWriter"),
    ".tsv": ("table_writer", "TableWriter"),
    ".xdf": ("xdf.writer", "XdfWriter"),
    ".bdf": ("edf.writer", "BdfWriter"),
}


def open_writer(path: Path | str, layout: Layout) -> Sink:
    """A sink whose file appears when it is closed, unless an exception is then on its way."""
    path = Path(path)
    if path.suffix.lower() not in WRITERS:
        raise UserError(f"Cannot tell the format of {path}. End its name in {', '.join(WRITERS)}.")
    module, name = WRITERS[path.suffix.lower()]
    writer: Sink = getattr(importlib.import_module(f"acquisition.formats.{module}"), name)(
        path, layout
    )
    return writer
