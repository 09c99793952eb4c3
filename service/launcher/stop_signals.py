"""The signals that tell `wearout serve` to stop."""

import signal
import time

_ECHO_SECONDS = 0.2  # a signal to the process group comes twice under make


class StopSignals:
    """The first raises KeyboardInterrupt, to cut a start short. Python drops that if it falls inside a finalizer, so
    loops must also look at `heard`. Later signals never raise: they would leave the shutdown half done."""

    def __init__(self) -> None:
        self._times: list[float] = []
        signal.signal(signal.SIGINT, self._hear)
        signal.signal(signal.SIGTERM, self._hear)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
            signal.signal(signal.SIGHUP, self._hear)

    def heard(self) -> bool:
        return bool(self._times)

    def repeated(self) -> bool:
        return self.heard() and self._times[-1] - self._times[0] > _ECHO_SECONDS

    def _hear(self, *_: object) -> None:
        self._times.append(time.monotonic())
        if len(self._times) == 1:
            raise KeyboardInterrupt
