"""The default filter: Kalman filters, the general form of RLS, on the harmonics of the mains.

docs/canceller.md has the model, and `model` its constants. `imm` is the filter, which `learn`
applies to the phase and to each line, and `kernels` runs. `tracker` feeds the kernels. `canceller`
starts it where `search` finds the hum, and `smoother` runs it from both ends of a file.
"""

from dataclasses import dataclass

from stream_filters.rls.canceller import Canceller
from stream_filters.rls.smoother import Smoother
from stream_filters.stage import Context, Filter, Stage, is_whole, require

__all__ = ["Rls"]


def lowest_rate_hz(mains_hz: float | None) -> float:
    """The rate that still holds this mains, or 50 Hz, when it runs a little fast."""
    return 2.04 * (mains_hz or 50)


@dataclass(frozen=True)
class Rls(Filter):
    """Predicts the hum and subtracts it. DC, drift and all else pass unchanged.

    `mask_ms` is how long learning stops after a flash: 0 ignores triggers, and None weighs each
    moment by the response. Learning lags `delay_ms` behind the output, which is how late a marker
    or the reference may come: None is 120 ms, or less where they are known to come sooner.
    `harmonics` is the highest order removed; None chooses it by the rate.
    """

    removes_hum = True

    mask_ms: float | None = None
    delay_ms: float | None = None
    harmonics: int | None = None

    def build(self, context: Context) -> Stage:
        mask_s, delay_ms = self._checked_mask_s(context), self.delay_ms
        delay_s = context.lateness_s if delay_ms is None else delay_ms / 1000
        return Canceller(context, mask_s, delay_s, self.harmonics)

    def smoother(self, context: Context) -> Smoother:
        """The two-sided form, which has no use for `delay_ms`."""
        return Smoother(context, self._checked_mask_s(context), self.harmonics)

    def _checked_mask_s(self, context: Context) -> float | None:
        mask_ms, delay_ms, harmonics = self.mask_ms, self.delay_ms, self.harmonics
        require(mask_ms is None or 0 <= mask_ms <= 2000, "rls: mask_ms", "from 0 to 2000", mask_ms)
        in_range = delay_ms is None or 0 <= delay_ms <= 1000
        require(in_range, "rls: delay_ms", "from 0 to 1000", delay_ms)
        whole = harmonics is None or (is_whole(harmonics) and 1 <= harmonics <= 100)
        require(whole, "rls: harmonics", "a whole number from 1 to 100", harmonics)
        lowest_hz = lowest_rate_hz(context.mains_hz)
        allowed = f"{lowest_hz:g} Hz or more to hold the mains (or use the filter `none`)"
        require(context.rate_hz >= lowest_hz, "rls: the rate", allowed, context.rate_hz)
        return None if mask_ms is None else mask_ms / 1000
