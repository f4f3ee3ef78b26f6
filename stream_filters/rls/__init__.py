"""The default filter: a masked recursive least-squares canceller on tracked harmonics.

docs/canceller.md has the equations. `startup` runs `search` and `fit`, `tracker` follows the
mains phase, `weights` the size of each harmonic, and `mask` keeps responses out of both. `loop`
joins them into a kernel, which `canceller` runs.
"""

from dataclasses import dataclass

from stream_filters.rls.canceller import Canceller
from stream_filters.rls.plan import make_plan
from stream_filters.stage import Context, Filter, Stage, is_whole, require

__all__ = ["Rls"]


def lowest_rate_hz(mains_hz: float | None) -> float:
    """The rate that still holds this mains, or 50 Hz, when it runs a little fast."""
    return 2.04 * (mains_hz or 50)


@dataclass(frozen=True)
class Rls(Filter):
    """Predicts the hum and subtracts it. DC, drift and all else pass unchanged.

    `mask_ms` is how long learning pauses after a flash: 0 ignores triggers, and None follows
    the response. Learning lags `delay_ms` behind the output, which is how late a marker or the
    reference may come. `harmonics` is the highest order removed; None chooses it by the rate.
    """

    mask_ms: float | None = None
    delay_ms: float = 120.0
    harmonics: int | None = None

    def build(self, context: Context) -> Stage:
        mask_ms, delay_ms, harmonics = self.mask_ms, self.delay_ms, self.harmonics
        require(mask_ms is None or 0 <= mask_ms <= 2000, "rls: mask_ms", "from 0 to 2000", mask_ms)
        require(0 <= delay_ms <= 1000, "rls: delay_ms", "from 0 to 1000", delay_ms)
        whole = harmonics is None or (is_whole(harmonics) and 1 <= harmonics <= 100)
        require(whole, "rls: harmonics", "a whole number from 1 to 100", harmonics)
        lowest_hz = lowest_rate_hz(context.mains_hz)
        allowed = f"{lowest_hz:g} Hz or more to hold the mains (or use the filter `none`)"
        require(context.rate_hz >= lowest_hz, "rls: the rate", allowed, context.rate_hz)
        plan = make_plan(context.rate_hz, len(context.labels), delay_ms / 1000, harmonics)
        return Canceller(context, plan, None if mask_ms is None else mask_ms / 1000)
