"""Features that would make false findings, judged by their values."""

import numpy as np

from binacox_torch.data.encoding import Encoding
from binacox_torch.data.outcome import Outcome

_FEWEST_ROWS = 20  # among fewer, a likeness may be chance


def suspicions(values: np.ndarray, encoding: Encoding, outcome: Outcome) -> list[str]:
    """A warning for each column of `values`, of shape (n, len(encoding.names)), that may not be a measurement."""
    if len(values) < _FEWEST_ROWS:
        return []
    copies = np.flatnonzero((values == outcome.time[:, None]).all(axis=0))
    return [
        f"Warning: {encoding.sources[j]!r} looks like another outcome: it copies the time. Drop it from X."
        for j in copies
    ]
