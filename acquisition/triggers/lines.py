"""A trigger line: a channel whose pulses are the flashes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_CODE_BITS = 0xFFFF  # Above them, BioSemi's status word has flags such as a low battery.


def codes_of_status(words: NDArray[Any]) -> NDArray[np.int64]:
    return words.astype(np.int64) & _CODE_BITS
