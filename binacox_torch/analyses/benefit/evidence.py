"""The test of whether residuals depend on a marker, by a step anywhere or by a trend.

Each cut has a score statistic ``z``, and so has the trend. A marker's statistic averages ``exp(z**2 / 2)``, as Andrews
and Ploberger's does, with half the weight on the cuts and half on the trend. That finds more than the largest ``z``
would, where many cuts share a signal. And its tail hardly depends on how many cuts there are or how they correlate:
twice its log is close to a chi-square on one degree of freedom. So a simulation of a few markers calibrates thousands.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtrc

from ...model.splines import normal_scores
from .columns import TrialColumns, by_side
from .trial import Residuals, Trial

_FEWEST_IN_AN_ARM = 5  # rows on a side; with fewer, a cut would compare the sides and not the arms
_LEVEL = 0.05  # at which the flips make a p-value exact: the one that readers judge by
_FLIPS = 2000  # which fix that level to within 0.005
_FLIPS_AT_ONCE = 500  # so that their signs take 2 kB a row
_MOST_FLIPPED = 50  # markers. A sample of them overlaps less than all do, so it errs on the safe side.


class MarkerTests(NamedTuple):
    """``(p,)`` statistics on the scale of a chi-square, which are NaN where a marker has no cut to test."""

    whole: np.ndarray  # of the cuts and the trend together
    cuts: np.ndarray  # averaged
    trend: np.ndarray
    profile: np.ndarray  # (p, n_cuts) z of each cut, 0 where none may lie
    is_allowed: np.ndarray  # (p, n_cuts)


@dataclass(frozen=True, eq=False)
class Search:
    residuals: Residuals
    trial: Trial
    least_rows: float  # on each side of a cut
    least_in_an_arm: int = _FEWEST_IN_AN_ARM

    def evidence(self, markers: TrialColumns) -> MarkerTests:
        blocks = [_Tests.of(block, self).evidence() for block in markers.blocks()]
        return MarkerTests(*map(np.concatenate, zip(*blocks, strict=True)))

    def worth(self, markers: TrialColumns, seed: int) -> np.ndarray:
        """``(2,)``: how many independent tests one of these markers is worth, as a whole and by its trend alone.

        With that many, ``searched_p`` has the right level when the residuals' signs are flipped at random.
        """
        rng = np.random.default_rng(seed)
        tests = _Tests.of(markers.only(rng.permutation(len(markers))[:_MOST_FLIPPED]), self)
        critical = np.quantile(tests.flipped(rng), 1 - _LEVEL, axis=1)
        return np.log1p(-_LEVEL) / _log_under(critical) / len(tests.markers)


def searched_p(statistics: np.ndarray, n_tests: float) -> np.ndarray:
    """The chance that the best of so many independent chi-squares does as well: Šidák's rule."""
    return -np.expm1(n_tests * _log_under(statistics))


@dataclass(frozen=True, eq=False)
class _Tests:
    """Of a few markers. Each test is a contrast of the residuals' sums by bin, and the trend's comes last."""

    markers: TrialColumns
    residuals: Residuals
    is_allowed: np.ndarray  # (p, n_cuts)
    shares: np.ndarray  # (p, n_cuts) of the information that lies above each cut
    scores: np.ndarray  # (p, n_cuts + 1) centred normal scores of the bins

    @classmethod
    def of(cls, markers: TrialColumns, search: Search) -> Self:
        trial = search.trial
        counted = trial.outcome.case_weights > 0
        control, treated = (markers.sums(counted & arm) for arm in (~trial.treated, trial.treated))
        rows = control + treated
        is_allowed = np.minimum(*by_side(rows)) >= search.least_rows
        is_allowed &= np.minimum.reduce([*by_side(control), *by_side(treated)]) >= search.least_in_an_arm
        scores = normal_scores(rows)
        information = markers.sums(search.residuals.variances)
        information /= np.maximum(information.sum(1, keepdims=True), 1e-300)
        scores -= (scores * information).sum(1, keepdims=True)
        return cls(markers, search.residuals, is_allowed, by_side(information)[1], scores)

    def evidence(self) -> MarkerTests:
        sums = self.markers.sums(self.residuals.values)
        below, above = by_side(sums)
        contrasts = np.c_[(1 - self.shares) * above - self.shares * below, (self.scores * sums).sum(1)]
        return _combined(contrasts / self._errors, self.is_allowed)

    def flipped(self, rng: np.random.Generator) -> np.ndarray:
        """``(2, flips)``: the markers' highest whole statistic, and their highest trend."""
        sums = [self._by_unit(j).astype(np.float32) for j in range(len(self.markers))]
        contrasts = [(self._contrasts(j) / errors[:, None]).astype(np.float32) for j, errors in enumerate(self._errors)]
        highest = np.zeros((_FLIPS // _FLIPS_AT_ONCE, 2, _FLIPS_AT_ONCE))
        for batch in highest:
            signs = 2 * rng.integers(2, size=(sums[0].shape[1], _FLIPS_AT_ONCE), dtype=bool).astype(np.float32) - 1
            for j in range(len(sums)):
                own = _combined((contrasts[j] @ (sums[j] @ signs)).T, self.is_allowed[[j]])
                np.fmax(batch, [own.whole, own.trend], out=batch)
        return np.hstack(list(highest))

    @cached_property
    def _errors(self) -> np.ndarray:
        """The larger of two. The model's is too small if the model is wrong, and the sandwich is in small groups."""
        residuals = self.residuals
        if residuals.clusters is None:
            sandwich = self._variances(residuals.values**2)
        else:
            sandwich = np.array([self._clustered_variances(j) for j in range(len(self.markers))])
        variances = np.maximum(self._variances(residuals.variances), sandwich)
        return np.sqrt(np.where(variances > 1e-9 * residuals.variances.sum(), variances, np.inf))

    def _variances(self, of_rows: np.ndarray) -> np.ndarray:
        sums = self.markers.sums(of_rows)
        below, above = by_side(sums)
        return np.c_[self.shares**2 * below + (1 - self.shares) ** 2 * above, (self.scores**2 * sums).sum(1)]

    def _clustered_variances(self, marker: int) -> np.ndarray:
        sums = self._by_unit(marker).toarray()
        contrasts = self._contrasts(marker)
        return (contrasts @ (sums @ sums.T) * contrasts).sum(1)

    def _contrasts(self, marker: int) -> np.ndarray:
        """``(tests, bins)``."""
        bins = np.arange(self.scores.shape[1])
        return np.vstack([(bins > bins[:-1, None]) - self.shares[marker, :, None], self.scores[marker]])

    def _by_unit(self, marker: int) -> csr_array:
        """``(bins, units)`` sums of the residuals."""
        values = self.residuals.values * ~np.isnan(self.markers.values(marker))
        clusters = self.residuals.clusters
        units = np.arange(len(values)) if clusters is None else clusters
        bins = self.markers.design.values_of(marker, np.arange(self.scores.shape[1]))
        return csr_array((values, (bins, units)), (self.scores.shape[1], units.max() + 1))


def _combined(z: np.ndarray, is_allowed: np.ndarray) -> MarkerTests:
    """From ``(k, n_cuts + 1)`` statistics of the cuts and the trend."""
    profile = z[:, :-1] * is_allowed
    squares = profile**2
    highest = squares.max(1)
    count = np.where(is_allowed.any(1), is_allowed.sum(1), np.nan)
    total = (np.exp((squares - highest[:, None]) / 2) * is_allowed).sum(1)
    cuts = np.maximum(highest + 2 * np.log(total / count), 0)
    trend = np.where(np.isnan(cuts), np.nan, z[:, -1] ** 2)
    with np.errstate(invalid="ignore"):
        whole = np.maximum(2 * (np.logaddexp(cuts / 2, trend / 2) - np.log(2)), 0)
    return MarkerTests(whole, cuts, trend, profile, is_allowed)


def _log_under(statistics: np.ndarray) -> np.ndarray:
    """The log of the chance that a chi-square is lower."""
    return np.log1p(-np.minimum(chdtrc(1, statistics), 1 - 1e-12))
