"""Ctrl-C and SIGTERM, by which a scheduler stops a job, as one exception that unwinds a command."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_stack
from types import FrameType
from typing import NoReturn

_CALLED_BY_KERNELS = ("numba.", "namedtuple_")  # modules that a compiled kernel runs to hand over its results


class _Stop(KeyboardInterrupt):
    """After its parent has passed through an ``exec``, as in an import, Python ends by SIGINT whatever the status."""


@contextmanager
def stopping_on_signals(received: list[signal.Signals]) -> Iterator[None]:
    """Each signal joins ``received``, and raises a KeyboardInterrupt."""

    def handle(number: int, frame: FrameType | None) -> None:
        received.append(signal.Signals(number))
        inside = [
            own for own, _ in walk_stack(frame) if own.f_globals.get("__name__", "").startswith(_CALLED_BY_KERNELS)
        ]
        if not inside or (caller := inside[-1].f_back) is None:
            _stop()
        # An exception there would crash the process, so it waits for the next line of the kernel's caller.
        caller.f_trace = _stop
        sys.settrace(lambda *_: None)

    is_main = threading.current_thread() is threading.main_thread()  # no other may set a handler
    heeded = [own for own in (signal.SIGINT, signal.SIGTERM) if is_main and signal.getsignal(own) != signal.SIG_IGN]
    before = {own: signal.signal(own, handle) for own in heeded}
    try:
        yield
    finally:
        for own, handler in before.items():
            signal.signal(own, handler)


def _stop(*_: object) -> NoReturn:
    raise _Stop
