"""How a computation tells its caller of its work, so that a service can make it wait its turn."""

from collections.abc import Callable
from contextvars import ContextVar

listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)


def checkpoint(work: float = 0.0) -> None:
    """A place where the listener may pause or refuse the computation. `work` is announced before it is done.

    Work is counted in points of a Weibull curve, about 10 ns each. Long loops call this every few milliseconds.
    """
    if listen := listener.get():
        listen(work)
