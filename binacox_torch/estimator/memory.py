"""What to do when a device runs out of memory."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from ..errors import InputError


class _DeviceIsFull(InputError, torch.OutOfMemoryError):
    """Programs catch it as torch's error, and the command line shows it without a traceback."""


@contextmanager
def explaining_memory() -> Iterator[None]:
    try:
        yield
    except torch.OutOfMemoryError as error:
        raise _DeviceIsFull(
            "The device ran out of memory: a fit needs about 5 bytes for each cell of X, and 2 GB more. Free the card, "
            "use fewer columns, or run on the CPU: device='cpu' in Python, or trainer.accelerator=cpu."
        ) from error
