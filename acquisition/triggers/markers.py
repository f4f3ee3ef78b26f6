"""A marker stream: which of its samples are markers, and their names."""

import math
import re
from collections.abc import Sequence

import numpy as np

from acquisition.model.address import Address

_IDLE = ("", "0")
_HOLDS_THE_VALUE = re.compile(r".*(value|code)", re.IGNORECASE)
_NO_NAME = re.compile(r"(ch(an(nel)?)?|markers?|events?|trig(ger)?s?)?[ _]?\d*", re.IGNORECASE)


def marker_text(value: float) -> str:
    """A numeric marker as a label, with the digits that tell it from any other: 1.0 is `1`."""
    if float(value).is_integer():
        return str(int(value))
    is_single = abs(value) < 1e38 and float(np.float32(value)) == value
    return str(np.float32(value)) if is_single else repr(float(value))


def is_marker_type(type_: str) -> bool:
    return bool(re.search(r"marker|event|trigger|stim|annotation", type_, re.IGNORECASE))


def is_trigger_signal(address: Address, rate_hz: float, type_: str) -> bool:
    """Whether a numeric stream's edges are the triggers, rather than each of its samples."""
    by_edges = address.threshold is not None or address.edge is not None
    return rate_hz > 0 and (by_edges or "marker" not in type_.lower())


class MarkerNames:
    """Names the samples of a stream whose channels are `labels`.

    `column` is the one that the user chose. Otherwise a stream may have a channel for each name,
    or one that is labelled as the value. Failing those, the `usual` columns are joined.
    """

    def __init__(
        self, labels: Sequence[str], rate_hz: float, column: int | None, usual: slice
    ) -> None:
        valued = [i for i, label in enumerate(labels) if _HOLDS_THE_VALUE.fullmatch(label)]
        column = valued[0] if column is None and len(valued) == 1 else column
        self._columns = usual if column is None else slice(column, column + 1)
        named = column is None and len(labels) > 1 and not any(map(_NO_NAME.fullmatch, labels))
        self._names = labels if named else None
        self._rate_hz = rate_hz
        self._last = -math.inf, ""

    def name(self, values: Sequence[str] | Sequence[float], stamp: float) -> str | None:
        """None for a sample that says nothing: a stream with a rate idles, and holds its value."""
        texts = [one if isinstance(one, str) else marker_text(one) for one in values]
        on = [i for i, text in enumerate(texts) if text not in _IDLE]
        is_flags = not isinstance(values[0], str) and (len(on) < 2 or {*texts} <= {"0", "1"})
        if self._names and is_flags:
            name = " ".join(self._names[i] for i in on) or None
        else:
            texts = texts[self._columns]
            idle = self._rate_hz and all(text in (*_IDLE, "nan") for text in texts)
            name = None if idle else " ".join(filter(None, texts))
        (last_s, last), self._last = self._last, (stamp, name or "")
        is_held = name == last and (stamp - last_s) * self._rate_hz < 1.5 and self._rate_hz > 50
        return None if is_held else name
