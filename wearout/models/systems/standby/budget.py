"""The work of a system's convolutions. It is counted, not timed, so that a request has one outcome."""

from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.models.systems.extent import MOST_CONVOLUTIONS

# In points of a Weibull curve, about 10 ns each.
MOST_WORK = 1e9
_SAMPLE = 6e7  # enough to tell what the rest will take

_WAY_OUT = "Ask for fewer scenarios at once, or use parametric models that fit the members."


class ConvolutionBudget:
    """Refuses as soon as the convolutions so far show that all of those `expected` would take too long."""

    def __init__(self, expected: int) -> None:
        if expected > MOST_CONVOLUTIONS:
            detail = f"Over all scenarios, the standbys may take {MOST_CONVOLUTIONS:,} convolutions. Ask in parts."
            raise Refusal("too_large", detail)
        self.expected, self.begun, self.work = expected, 0, 0.0

    def spend(self, work: float, begun: int = 0) -> None:
        """Count work that is about to be done."""
        self.count(work, begun)
        checkpoint(work)

    def count(self, work: float, begun: int) -> None:
        self.work += work
        self.begun += begun
        if self.work > _SAMPLE and self.work * max(self.expected / max(self.begun, 1), 1) > MOST_WORK:
            raise too_long()


def too_long() -> Refusal:
    return Refusal("too_large", f"The standbys would take too long to convolve to 1e-4. {_WAY_OUT}")


def too_rough() -> Refusal:
    return Refusal("too_large", f"A standby's life has too many sharp steps or peaks to convolve to 1e-4. {_WAY_OUT}")
