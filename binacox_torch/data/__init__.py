"""Tables in memory: what their cells mean, the outcome, and features as numbers."""

from binacox_torch.data.encoding import Encoding
from binacox_torch.data.outcome import Outcome, as_outcome

__all__ = ["Encoding", "Outcome", "as_outcome"]
