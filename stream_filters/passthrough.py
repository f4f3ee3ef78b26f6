"""The filter `none`, which publishes a signal as it is."""

from dataclasses import dataclass

import numpy as np

from stream_filters.stage import LARGEST_UV, Context, Filter, Floats, Stage


@dataclass(frozen=True)
class Passthrough(Filter):
    """Changes no valid sample."""

    def build(self, context: Context) -> Stage:
        return _PassthroughStage()


class _PassthroughStage(Stage):
    def process(self, samples: Floats) -> Floats:
        return np.where(np.abs(samples) < LARGEST_UV, samples, np.nan)

    def skip(self, frames: int | None) -> None:
        pass
