"""Simulated randomised trials, in which it is known who benefits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

_CORRELATION = 0.3  # of neighbouring markers, as is usual among baseline measurements
_EVENT_SHARE = 0.6  # which gives 480 events in 800 rows
_DELAY = 0.25  # in time, where a typical row's hazard is 1: about 40% of the events come before it


class SimulatedTrial(NamedTuple):
    X: pd.DataFrame  # the markers x0, x1 and so on, and ``arm``, which is 1 if treated
    y: pd.DataFrame
    prognosis: np.ndarray  # (n,) true log-risks under the control
    log_ratios: np.ndarray  # (n,) true effects of the treatment


@dataclass(frozen=True)
class TrialDesign:
    """Markers x1 to x5 are prognostic, with a log-risk of standard deviation about 1. Only x0 can change the ratio."""

    ratio: Callable[[np.ndarray], np.ndarray | float] = lambda _: 0.65  # the treatment's, given x0
    n: int = 800
    p: int = 20
    treated_share: float = 0.5
    is_skewed: bool = False
    has_gaps: bool = False
    is_delayed: bool = False
    has_frailty: bool = False

    def draw(self, seed: int) -> SimulatedTrial:
        rng = np.random.default_rng(seed)
        x = rng.standard_normal((self.p, self.n))
        for j in range(1, self.p):
            x[j] = _CORRELATION * x[j - 1] + np.sqrt(1 - _CORRELATION**2) * x[j]
        prognosis = 0.45 * x[1] + 0.8 * (x[2] > 0) + 0.4 * x[3] + 0.3 * x[4] ** 2 - 0.5 * x[5] - 0.7
        arm = rng.permutation(self.n) < self.treated_share * self.n
        log_ratios = np.log(self.ratio(x[0])) * np.ones(self.n)
        untreated = rng.exponential(size=self.n) / np.exp(prognosis)
        if self.has_frailty:
            untreated /= rng.exponential(size=self.n)  # a gamma frailty of variance 1
        before = np.minimum(untreated, _DELAY * self.is_delayed)
        death = before + (untreated - before) / np.exp(arm * log_ratios)
        follow_up = rng.uniform(0.5, 1, self.n)
        follow_up *= np.quantile(death / follow_up, _EVENT_SHARE)
        if self.has_gaps:  # in about 30% of the rows, and more often in the sicker
            x[:10][rng.random(x[:10].shape) < expit(prognosis - 1)] = np.nan
        X = pd.DataFrame((np.exp(1.5 * x) if self.is_skewed else x).T).add_prefix("x").assign(arm=1 * arm)
        y = pd.DataFrame({"time": np.minimum(death, follow_up), "event": death <= follow_up})
        return SimulatedTrial(X, y, prognosis, log_ratios)


NO_INTERACTION = {
    "prognostic markers": TrialDesign(),
    "skewed markers": TrialDesign(is_skewed=True),
    "partly missing markers": TrialDesign(has_gaps=True),
    "a delayed effect": TrialDesign(lambda _: 0.4, is_delayed=True),
    "frailty": TrialDesign(has_frailty=True),
    "200 rows at 2:1": TrialDesign(n=200, treated_share=2 / 3),
    "1,000 markers": TrialDesign(p=1000),
}
INTERACTION = {
    "1 to 0.4 at the median": TrialDesign(lambda x: np.where(x > 0, 0.4, 1)),
    "1 to 0.5 at the median": TrialDesign(lambda x: np.where(x > 0, 0.5, 1)),
    "1 to 0.33 in the top fifth": TrialDesign(lambda x: np.where(x > ndtri(0.8), 0.33, 1)),
    # The straight line that is closest to the first step, in the log of the ratio
    "smooth": TrialDesign(lambda x: 0.4 ** (0.5 + x / np.sqrt(2 * np.pi))),
}
