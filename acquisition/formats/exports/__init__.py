"""Finished traces as ERG systems export them. No reader takes a subject's name or birth date."""

from collections.abc import Callable
from typing import NamedTuple

from acquisition.formats.cells import Cells
from acquisition.formats.exports import espion, perg_ioba, reteval, roland
from acquisition.formats.exports.traces import Export


class ExportFormat(NamedTuple):
    """`recognises` gets a file's first lines."""

    name: str
    recognises: Callable[[list[str]], bool]
    read: Callable[[Cells], Export]


SYSTEMS = (
    ExportFormat("Espion export", espion.recognises, espion.read),
    ExportFormat("RETeval export", reteval.recognises, reteval.read),
    ExportFormat("Roland multifocal export", roland.recognises, roland.read),
)
EXPORTS = (*SYSTEMS, ExportFormat("PERG-IOBA table", perg_ioba.recognises, perg_ioba.read))
