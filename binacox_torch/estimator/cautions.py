"""What a reader of the results must be told."""

import numpy as np

from ..data.wording import counted, listed
from ..optim.problem import Steps
from ..selection.cut_points import CutFinder
from .dataset import Inputs
from .groups import Groups
from .predictor import Predictor, Rows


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
        cut = [inputs.features[list(groups.cuts)[k]] for k in groups.feature]
        names = dict.fromkeys(np.array([*inputs.covariates, *cut])[groups.steadied].tolist())
        notes.append(
            f"Warning: the data cannot pin down the hazard ratio of {listed(names)}: a group has no event, or two "
            "nearly coincide. It was steadied by a normal prior with standard deviation 2; do not report it."
        )
    if finder.refine and len(rare := finder.too_rare()):
        used = np.isin(rare, penalised.jumps // finder.layer.n_cuts)
        names = dict.fromkeys(inputs.features[j] for j in (rare[used] if used.any() else rare))
        notes.append(
            f"{'Warning: the penalised fit uses' if used.any() else 'There are'} {counted(len(names), 'feature')} too "
            f"rare to test for a cut-point: {listed(names)}. To test such features, lower min_group."
        )
    return notes


def about_new_rows(fitted: Predictor, rows: Rows) -> list[str]:
    """Features that are mostly missing, or mostly past the training rows' outermost edges."""
    values = rows[0].numpy()
    layer = fitted.layer
    notes = []
    edges = layer.edges.numpy()
    missing = np.isnan(values)
    last = edges[np.arange(len(edges)), np.maximum(layer.n_bins.numpy() - 2, 0)]
    tails = layer._shares[:, 0] + layer._shares.gather(1, layer.n_bins[:, None] - 1)[:, 0]
    outside = ((values <= edges[:, 0]) | (values > last)).mean(0) - tails.numpy()
    doubts = {
        "mostly missing, so the scores say little": missing.mean(0) > 0.75,
        "far from their training range; check the units": (outside > 0.4) & (len(values) >= 10),
    }
    for doubt, flagged in doubts.items():
        if flagged.any():
            notes.append(
                f"Warning: the values of {listed(np.array(fitted.inputs.features)[flagged].tolist())} are {doubt}."
            )
    return notes
