"""Says on which channels hum is left."""

import logging
from collections.abc import Sequence

from acquisition.model.signals import Block, Floats, Sink
from acquisition.run.pipeline import Pipeline
from stream_filters.hum_left import SEGMENT_S, SETTLING_S, HumLeft

log = logging.getLogger(__name__)


def hum_warning(channels: Sequence[str]) -> str:
    more = f" and {len(channels) - 8} more" if len(channels) > 8 else ""
    return (
        f"Hum is left on {', '.join(channels[:8])}{more}, clearly over the noise beside it. "
        "Check the electrodes and their leads."
    )


class HumCheck(Sink):
    """Warns at the end of a file."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._columns = pipeline, pipeline.routing.filtered
        self._left = HumLeft(
            pipeline.rate_hz, len(self._columns), round(SEGMENT_S * pipeline.rate_hz)
        )
        self._from = round(SETTLING_S * pipeline.rate_hz)

    def cleaned(self, first_frame: int, block: Block, uncleaned: Floats) -> None:
        self._left.add(block.samples[max(self._from - first_frame, 0) :, self._columns])

    def warn(self, mains_hz: float | None) -> None:
        labels = [self._pipeline.routing.channels[column].label for column in self._columns]
        sizes = zip(labels, self._left.amplitudes_uv(mains_hz), strict=True)
        if left := [f"{label} ({uv:.1f} µV)" for label, uv in sizes if uv]:
            log.warning("%s", hum_warning(left))
