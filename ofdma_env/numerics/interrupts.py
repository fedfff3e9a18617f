"""Ctrl-C as a `KeyboardInterrupt`, wherever it lands.

Python handles a signal in the next Python code that runs. That may be inside Numba, as a kernel hands back its arrays,
which gives a `SystemError`. It may also be a callback of the compiler, whose errors Python prints and drops.
"""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any


class _State(threading.local):
    pressed = False  # only the main thread gets signals


_state = _State()


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """After Ctrl-C, the block ends in a `KeyboardInterrupt`, whatever the code in it made of that. It may be nested."""
    with _listening():
        try:
            stop_if_interrupted()
            yield
        except (Exception, SystemExit) as error:
            if _state.pressed or _caused_by_interrupt(error):
                raise KeyboardInterrupt from None
            raise
        stop_if_interrupted()


def stop_if_interrupted() -> None:
    """For a long loop in an `interruptible` block, in case the first `KeyboardInterrupt` was dropped."""
    if _state.pressed:
        raise KeyboardInterrupt


@contextlib.contextmanager
def _listening() -> Iterator[None]:
    """A handler that somebody else has set is left alone."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    report = sys.unraisablehook
    try:
        signal.signal(signal.SIGINT, _on_signal)
        sys.unraisablehook = lambda dropped: None if _state.pressed else report(dropped)
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is _on_signal:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook, _state.pressed = report, False


def _on_signal(*_: Any) -> None:
    _state.pressed = True
    raise KeyboardInterrupt


def _caused_by_interrupt(error: BaseException | None) -> bool:
    """Not by `__context__`: a user may well evaluate a model while handling the Ctrl-C that ended its training."""
    seen = set()
    while error is not None and id(error) not in seen and not isinstance(error, KeyboardInterrupt):
        seen.add(id(error))
        error = error.__cause__
    return isinstance(error, KeyboardInterrupt)
