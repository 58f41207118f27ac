"""What a reader of the results must be told."""

import numpy as np

from ..data.wording import counted, listed
from ..inference.groups import Groups
from ..model.fit import Fit
from ..model.inputs import Inputs, Rows
from ..selection.cut_points import CutFinder
from ..solvers.problem import Steps


def about_the_fit(
    inputs: Inputs, finder: CutFinder, penalised: Steps, groups: Groups, *, missed_by: float | None, is_crowded: bool
) -> list[str]:
    notes = []
    if missed_by is not None:
        notes.append(
            f"Warning: the penalised fit missed its optimality test, by {missed_by:.2g} of gamma. Raise "
            "trainer.max_epochs."
        )
    if is_crowded:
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
