"""Readers that are installed on demand, and what they raise."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from ...errors import InputError


@contextmanager
def reader(package: str, name: str, kind: str) -> Iterator[Any]:
    """The `package` that reads the file `name`, which is of a `kind` such as "an SPSS file"."""
    with warnings.catch_warnings(action="ignore"):  # about attributes that are not read
        try:
            module = import_module(package)
        except ImportError:
            raise InputError(
                f"{name} is {kind}, and reading it needs {package}. Install it with: pip install {package} "
                '(or pip install ".[formats]" in the clone, for every format).'
            ) from None
        try:
            yield module
        except (InputError, MemoryError):
            raise
        except Exception as error:  # the readers raise many types for a damaged file
            raise InputError(
                f"{name} cannot be read as {kind} ({error}). It may be damaged or cut off: save it again, or as CSV."
            ) from error
