"""What a reader of the results must be told."""

import warnings

import numpy as np

from ..core.jumps import Steps
from ..data.outcome import Outcome
from ..data.wording import counted, listed
from ..errors import FitWarning
from ..method.cuts.finder import PaperFinder
from ..method.inference.examination import Examined
from ..method.inference.intervals import few_clusters
from ..method.inference.ratios import nonlinear_p
from ..model.fit import Fit, Summary
from ..model.inputs import Table


def warn(notes: list[str], category: type[Warning] = FitWarning, depth: int = 0) -> None:
    """Emit those that are warnings, from the line that called the estimator's method, ``depth`` calls above."""
    for note in notes:
        if note.startswith("Warning: "):
            warnings.warn(note.removeprefix("Warning: "), category, stacklevel=4 + depth)


def about_chance(summary: Summary) -> list[str]:
    if summary.beats_chance is not False:
        return []
    return [
        "Warning: the risk score may be no better than chance. With each row scored by fits that left it out, "
        f"Harrell's C is {summary.cv_c_index:.2f}, which a guess (0.5) can reach by luck in so many rows. Do not use "
        "the score or the card to predict, unless held-out rows bear them out."
    ]


def about_testing(fit: Fit, X: Table, outcome: Outcome) -> list[str]:
    if not fit.was_trained_on(X, outcome):
        return []
    return ["Warning: these are the rows that the model was fitted on, so they flatter it. Test it on other rows."]


def about_the_fit(
    finder: PaperFinder, penalised: Steps, examined: Examined, outcome: Outcome, *, missed_by: float | None
) -> list[str]:
    groups = examined.groups
    inputs = groups.inputs
    notes = []
    if missed_by is not None:
        notes.append(
            f"Warning: the penalised fit missed its optimality test, by {missed_by:.2g} of gamma. Raise "
            "trainer.max_epochs, or with solver=newton, gamma."
        )
    if groups.steadied.any():
        cut = [inputs.features[groups.cuts.features[k]] for k in groups.feature]
        names = dict.fromkeys(np.array([*inputs.covariates, *cut])[groups.steadied].tolist())
        notes.append(
            f"Warning: the data cannot pin down the hazard ratio of {listed(names)}: a group has no event, or two "
            "nearly coincide. It was steadied by a normal prior with standard deviation 2; do not report it."
        )
    notes += about_clusters(outcome)
    curved = [name for name, p in zip(inputs.covariates, nonlinear_p(groups), strict=True) if p < 0.05]
    if curved:
        notes.append(
            f"The effect of {listed(curved)} is not a straight line. The adjustment follows the curve, and the ratio "
            "per unit is only an average."
        )
    if inputs.categories:
        notes.append(f"Survival differs among the levels of {listed(inputs.categories)}, so all are adjusted for.")
    if inputs.gaps:
        names = dict.fromkeys(inputs.sources[j] for j in inputs.gaps)
        notes.append(f"Survival differs in the rows that lack {listed(names)}, so that is adjusted for.")
    if len(rare := finder.too_rare()):
        unused = ~np.isin(rare, penalised.jumps.features)
        names = dict.fromkeys(inputs.features[j] for j in rare[np.argsort(unused, kind="stable")])
        notes.append(f"Too rare to test for a cut-point: {listed(names)}. To test such features, lower min_group.")
    return notes


def about_clusters(outcome: Outcome) -> list[str]:
    if (count := few_clusters(outcome)) is None:
        return []
    return [
        f"Warning: with only {counted(count, 'cluster')}, the robust intervals are too narrow. If they "
        "are centres and not patients, make them strata instead."
    ]
