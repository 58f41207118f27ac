"""What a reader of the results must be told."""

import numpy as np

from ..data.wording import counted, listed
from ..inference.examination import Examined
from ..model.fit import Fit
from ..model.inputs import Rows
from ..selection.cut_points import CutFinder
from ..solvers.problem import Steps

_FEWEST_CLUSTERS = 30


def about_the_fit(finder: CutFinder, penalised: Steps, examined: Examined, *, missed_by: float | None) -> list[str]:
    groups = examined.groups
    inputs = groups.inputs
    clusters = groups.problem.sample.clusters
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
    if clusters is not None and clusters.max() + 1 < _FEWEST_CLUSTERS:
        notes.append(
            f"Warning: with only {counted(clusters.max() + 1, 'cluster')}, the robust intervals are too narrow. If "
            "they are centres and not patients, make them strata instead."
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
            f"{'Warning: the penalised fit uses' if used.any() else 'There are'} {counted(len(names), 'feature')} too "
            f"rare to test for a cut-point: {listed(names)}. To test such features, lower min_group."
        )
    return notes


def about_new_rows(fit: Fit, rows: Rows) -> list[str]:
    """Features that are mostly missing, or mostly past the training rows' outermost edges."""
    values = rows.values.numpy()
    binning = fit.binning
    notes = []
    edges = binning.edges.numpy()
    missing = np.isnan(values)
    last = edges[np.arange(len(edges)), np.maximum(binning.n_bins.numpy() - 2, 0)]
    tails = binning.shares[:, 0] + binning.shares.gather(1, binning.n_bins[:, None] - 1)[:, 0]
    outside = ((values <= edges[:, 0]) | (values > last)).mean(0) - tails.numpy()
    doubts = {
        "mostly missing, so the scores say little": missing.mean(0) > 0.75,
        "far from their training range; check the units": (outside > 0.4) & (len(values) >= 10),
    }
    for doubt, flagged in doubts.items():
        if flagged.any():
            notes.append(
                f"Warning: the values of {listed(np.array(fit.inputs.features)[flagged].tolist())} are {doubt}."
            )
    return notes
