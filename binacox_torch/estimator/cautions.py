"""What a reader of the results must be told."""

import numpy as np
from torch import Tensor

from ..data.wording import counted, listed
from ..inference.examination import Examined
from ..inference.few_clusters import ENOUGH_CLUSTERS
from ..inference.gaps import roughly_adjusted
from ..kernels.histogram import by_bin
from ..model.fit import Fit
from ..model.inputs import Rows
from ..nn.bins import Binning
from ..selection.cut_points import CutFinder
from ..solvers.problem import Steps


def about_the_fit(
    finder: CutFinder, penalised: Steps, examined: Examined, rows: Rows, *, missed_by: float | None
) -> list[str]:
    groups = examined.groups
    inputs = groups.inputs
    notes = []
    if missed_by is not None:
        notes.append(
            f"Warning: the penalised fit missed its optimality test, by {missed_by:.2g} of gamma. Raise "
            "trainer.max_epochs."
        )
    if examined.settled.averaged:
        notes.append(
            "Warning: there are few events for so many cut-points. They were averaged over the models that fit, and a "
            "feature may well have one more or one fewer than is shown."
        )
    if groups.steadied.any():
        cut = [inputs.features[groups.cuts.features[k]] for k in groups.feature]
        names = dict.fromkeys(np.array([*inputs.covariates, *cut])[groups.steadied].tolist())
        notes.append(
            f"Warning: the data cannot pin down the hazard ratio of {listed(names)}: a group has no event, or two "
            "nearly coincide. It was steadied by a normal prior with standard deviation 2; do not report it."
        )
    notes += about_clusters(groups.problem.sample.clusters)
    if gappy := roughly_adjusted(inputs, rows, groups.problem.sample.n_events):
        notes.append(
            f"Warning: too many values of {listed(gappy)} are missing to adjust for fully, so a correlated feature "
            "may be found in their place. Check the findings on the rows that have them."
        )
    curved = [name for name, p in zip(inputs.covariates, groups.nonlinear_p(), strict=True) if p < 0.05]
    if curved:
        notes.append(
            f"The effect of {listed(curved)} is not a straight line. The adjustment follows the curve, and the ratio "
            "per unit is only an average."
        )
    if finder.refine and len(rare := finder.too_rare()):
        used = np.isin(rare, penalised.jumps // finder.shares.shape[1])
        names = dict.fromkeys(inputs.features[j] for j in (rare[used] if used.any() else rare))
        notes.append(
            f"{'The penalised fit uses' if used.any() else 'There are'} {counted(len(names), 'feature')} too "
            f"rare to test for a cut-point: {listed(names)}. To test such features, lower min_group."
        )
    return notes


def about_clusters(clusters: np.ndarray | None) -> list[str]:
    """``clusters`` are numbered from 0."""
    if clusters is None or clusters.max() + 1 >= ENOUGH_CLUSTERS:
        return []
    return [
        f"Warning: with only {counted(clusters.max() + 1, 'cluster')}, the robust intervals are too narrow. If they "
        "are centres and not patients, make them strata instead."
    ]


def about_new_rows(fit: Fit, rows: Rows) -> list[str]:
    """Columns that are mostly missing, or mostly far from the training rows' values."""
    values = rows.values.numpy()
    covariates = rows.covariates.numpy()  # in the training rows' standard deviations from their median
    is_far = np.r_[_are_shifted(fit.binning, rows.values), (abs(covariates) > 3).mean(0) > 0.5]
    is_missing = np.r_[np.isnan(values).mean(0), rows.absent.mean(1)] > 0.75
    doubts = {
        "mostly missing, so the scores say little": is_missing,
        "far from those of the training rows; check the units": is_far & (len(values) >= 10),
    }
    names = np.array([*fit.inputs.features, *fit.inputs.covariates])
    return [
        f"Warning: the values of {listed(names[flagged].tolist())} are {doubt}."
        for doubt, flagged in doubts.items()
        if flagged.any()
    ]


def _are_shifted(binning: Binning, values: Tensor) -> np.ndarray:
    """``(p,)``: whether most rows have moved among the bins, also apart from the median's, where missing values go."""
    width = binning.n_cuts + 1
    old = binning.counts.numpy()
    new = by_bin(binning.assign(values).numpy(), np.ones(len(values)), width)
    others = np.arange(width) != binning.assign(binning.medians[None]).numpy()
    return _differ_by_half(old, new) & _differ_by_half(old * others, new * others)


def _differ_by_half(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Of two ``(p, width)`` histograms: by Kuiper's distance, and beyond chance."""
    n_old, n_new = (np.maximum(counts.sum(1), 1) for counts in (old, new))
    gaps = (new / n_new[:, None] - old / n_old[:, None]).cumsum(1)
    return np.ptp(gaps, axis=1) > 0.5 + np.sqrt(1 / n_old + 1 / n_new)
