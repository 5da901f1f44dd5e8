"""The ways in which the worker's process ends. None but SIGKILL is silent."""

import faulthandler
import logging
import os
import signal
import sys
from collections.abc import Callable
from typing import Any, Self

from streamcp.errors import StreamcpError

log = logging.getLogger(__name__)

_STOPS = "SIGTERM", "SIGINT", "SIGHUP"
_DEADLY = "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU"
_STDERR = 2


def _known(names: tuple[str, ...]) -> list[signal.Signals]:
    return [signal.Signals[name] for name in names if name in signal.Signals.__members__]


class Exits:
    """For a process that is nothing but a worker."""

    def __init__(self) -> None:
        self._stop: Callable[[], None] | None = None
        self._asked = False

    def __enter__(self) -> Self:
        faulthandler.enable(_STDERR)
        if sys.platform != "win32":
            for number in _known(_DEADLY):
                if signal.getsignal(number) == signal.SIG_DFL:
                    faulthandler.register(number, _STDERR, chain=True)
        for number in _known(_STOPS):
            if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, self._handle)
        return self

    def __exit__(self, _: Any, error: BaseException | None, __: Any) -> None:
        """The command line explains our own errors and missing files, but hides a broken pipe."""
        is_explained = isinstance(error, StreamcpError) or getattr(error, "filename", None)
        if isinstance(error, Exception) and not is_explained:
            log.critical("stopped by an unexpected error", exc_info=error)
            raise SystemExit(1)

    def on_stop(self, stop: Callable[[], None]) -> None:
        self._stop = stop
        if self._asked:
            stop()

    def _handle(self, number: int, _: object) -> None:
        cause = {"signal": signal.Signals(number).name}
        if self._asked:
            log.error("stopping at once", extra=cause)
            signal.signal(number, signal.SIG_DFL)
            os.kill(os.getpid(), number)
        self._asked = True
        if self._stop:
            self._stop()
        log.warning("stopping", extra=cause)
