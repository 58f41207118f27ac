"""What the best of a feature's cuts gains by being the best."""

import numpy as np

from .runtime import kernel


@kernel
def luck_of_positions(z: np.ndarray, gaps: np.ndarray, tried: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """``(p,)``: the mean noise in the best of each feature's cuts, whose noise is a Markov chain.

    A cut has the correlation ``exp(-gap)`` with the one tried before it. ``noise`` is ``(n_cuts, draws)``.
    """
    draws = noise.shape[1]
    luck = np.zeros(len(z))
    for j in range(len(z)):
        chain = np.zeros(draws)
        highest = np.zeros(draws)
        gained = np.zeros(draws)
        is_first = True
        for k in range(z.shape[1]):
            if tried[j, k]:
                kept = 0.0 if is_first else np.exp(-gaps[j, k])
                fresh = np.sqrt(1 - kept**2)
                observed = z[j, k]
                sign = np.sign(observed)
                is_first = False
                for d in range(draws):
                    chain[d] = kept * chain[d] + fresh * noise[k, d]
                    height = abs(observed + np.sqrt(2.0) * chain[d])
                    gained[d] = sign * chain[d] if height > highest[d] else gained[d]
                    highest[d] = max(highest[d], height)
        luck[j] = max(gained.sum() / draws, 0.0)
    return luck
