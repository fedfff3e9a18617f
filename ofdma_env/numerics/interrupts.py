"""Ctrl-C as a `KeyboardInterrupt`, wherever it lands.

Python handles a signal in the next Python code that runs. After a kernel, that is the code with which Numba builds the
result. Numba expects no error there: it gives a `SystemError`, or crashes. So the signal waits until that code is done.
It may also land in a callback of the compiler, whose errors Python drops. So it is remembered too.
"""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any


class _Listener:
    """Passes the signal on to the handler that was there before, at a safe moment."""

    def __init__(self, handler: Callable[..., Any]) -> None:
        self.handler, self.pressed = handler, False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if _builds_a_result(frame):
            sys.setprofile(self._try_again)  # Python calls this at each call and return
            return
        try:
            self.handler(number, frame)
        except KeyboardInterrupt:
            self.pressed = True
            raise

    def _try_again(self, frame: FrameType, *_: Any) -> None:
        if not _builds_a_result(frame):
            sys.setprofile(None)
            self(signal.SIGINT, frame)


class _State(threading.local):
    listener: _Listener | None = None  # only the main thread gets signals


_state = _State()


def protect_kernels() -> None:
    """For a user's own loop, where no block of ours is open. From now on, Python's default handler waits for Numba.

    Any other handler is left alone. Call this for each episode, since a notebook puts the default back for each cell.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _Listener(signal.default_int_handler))


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """After Ctrl-C, the block ends in a `KeyboardInterrupt`, whatever the code in it made of that. It may be nested."""
    with _listening():
        stop_if_interrupted()
        try:
            yield
        except (Exception, SystemExit):
            stop_if_interrupted()
            raise
        stop_if_interrupted()


def stop_if_interrupted() -> None:
    """For a long loop in an `interruptible` block, in case the first `KeyboardInterrupt` was dropped."""
    if _state.listener is not None and _state.listener.pressed:
        raise KeyboardInterrupt from None


@contextlib.contextmanager
def _listening() -> Iterator[None]:
    is_first = _state.listener is None and threading.current_thread() is threading.main_thread()
    if not is_first or not callable(handler := signal.getsignal(signal.SIGINT)):
        yield
        return
    listener, report = _Listener(handler), sys.unraisablehook
    try:
        _state.listener = listener
        sys.unraisablehook = lambda dropped: None if listener.pressed else report(dropped)
        signal.signal(signal.SIGINT, listener)
        yield
    finally:
        sys.unraisablehook, _state.listener = report, None
        if signal.getsignal(signal.SIGINT) is listener:
            signal.signal(signal.SIGINT, handler)


def _builds_a_result(frame: FrameType | None) -> bool:
    """Numba unpickles the result's types, and calls the constructors of named tuples."""
    while frame is not None:
        if str(frame.f_globals.get("__name__")).startswith(("numba.core.serialize", "namedtuple_")):
            return True
        frame = frame.f_back
    return False
