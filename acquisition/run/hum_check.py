"""Says on which channels hum is left."""

from collections.abc import Mapping

from acquisition.model.signals import Block, Floats, Sink
from acquisition.run.pipeline import Pipeline
from stream_filters.hum_left import SEGMENT_S, SETTLING_S, HumLeft
from stream_filters.model.findings import Finding, listed


def hum_left(names: Mapping[str, str]) -> list[Finding]:
    """A finding for each channel. `names` has the words for it in the sentence that they share."""
    text = (
        f"Hum is left on {listed([*names.values()], 8)}, clearly over the noise beside it. "
        "Check the electrodes and their leads."
    )
    return [Finding.of("hum-left", text, channel=label) for label in names]


class HumCheck(Sink):
    """Measures the hum that is left in a whole file."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._columns = pipeline, pipeline.routing.filtered
        self._left = HumLeft(
            pipeline.rate_hz, len(self._columns), round(SEGMENT_S * pipeline.rate_hz)
        )
        self._from = round(SETTLING_S * pipeline.rate_hz)

    def cleaned(self, first_frame: int, block: Block, uncleaned: Floats) -> None:
        self._left.add(block.samples[max(self._from - first_frame, 0) :, self._columns])

    def findings(self, mains_hz: float | None) -> list[Finding]:
        labels = [self._pipeline.routing.channels[column].label for column in self._columns]
        sizes = zip(labels, self._left.amplitudes_uv(mains_hz), strict=True)
        return hum_left({label: f"{label} ({uv:.1f} µV)" for label, uv in sizes if uv})
