"""The streams of a command. Nothing that is wrong with them may end a run."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, TextIO

from ..errors import FitWarning


@contextmanager
def terminal() -> Iterator[None]:
    """News goes to stdout, and warnings go to stderr as plain lines."""
    with redirect_stdout(_forgiving(sys.stdout)), redirect_stderr(_forgiving(sys.stderr)), warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("ignore", FitWarning)  # the commands print the model's notes
        kernels = logging.getLogger("binacox_torch.core.kernels")  # says why a first run waits
        news = logging.StreamHandler(sys.stdout)
        kernels.addHandler(news)
        try:
            yield
        finally:
            kernels.removeHandler(news)


def _forgiving(stream: TextIO) -> Any:
    getattr(stream, "reconfigure", dict)(errors="backslashreplace")  # for names that it cannot show
    return _Unbreakable(stream)


class _Unbreakable:
    """A stream whose reader may leave early, as ``head`` does."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except BrokenPipeError:
            with Path(os.devnull).open("w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
