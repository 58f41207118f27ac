"""``binacox train`` on one page: from a cohort to a fit whose risk score has a network in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch

from ... import constants
from ...analyses.evaluation.metrics import harrell_c
from ...choices import Ties
from ...core.matrix import Matrix
from ...data.outcome import Outcome
from ...data.wording import listed
from ...method.inference.intervals import Z
from ...model.bags import BagColumn
from ...model.baseline import Baseline
from ...model.distributions import Distributions
from ...model.network import Network, Training, Wiring
from ...model.outcome import risk_sets_of
from ...torch.training.trainers import leave_group
from ..binacox import Binacox, fit_of, with_fit
from ..cohort import BinnedCohort
from ..finish import finished
from ..settings import settings_of
from .adjustment import evidence_for, slope_of, tested_given, with_cut_points
from .cross_fitting import CrossFit, CrossFitter, make_folds
from .learner import Learner

_STEEPEST = 1.25  # of a calibration slope; well-trained networks have about 0.8 to 1.1
_ENOUGH_EPOCHS = 200  # the default, which a network seldom uses up


@dataclass(frozen=True)
class Plan:
    """The keys of conf/train.yaml, which describes them."""

    features: list[str]
    inputs: list[str]
    scale_inputs: bool
    bags: BagColumn | None
    warm_start: bool
    gamma: float | None  # None chooses it
    gamma_factors: Sequence[float]
    folds: int
    validation: float


def train(
    X: pd.DataFrame, outcome: Outcome, estimator: Binacox, learner: Learner, plan: Plan, tell: Callable[[str], None]
) -> Binacox:
    """Under DDP, ranks past the first end once the networks are trained."""
    settings = settings_of(estimator)
    folds = make_folds(outcome, plan.folds, plan.validation, settings.random_state)
    cut = {*plan.features, *settings.covariate_names}
    others = set(plan.inputs) - cut
    table = X[[name for name in X if name in cut] + [name for name in X if name in others]]
    own = table.iloc[:, : len(cut)]
    cause = replace(outcome, competing=None)  # a competing event censors, until its own model is added at the end

    # The estimator alone, then the networks
    wiring = Wiring.learn(table, plan.features, plan.inputs, plan.scale_inputs, plan.bags)
    if learner.in_file_order:
        wiring = wiring.in_table_order()
    if plan.inputs:
        tell(_about_inputs(wiring))
    alone = estimator.fit(own, cause, check_input=False)
    gammas = [factor * alone.gamma_ for factor in plan.gamma_factors] if plan.gamma is None else [plan.gamma]
    fitter = CrossFitter(X, cause, wiring, alone, learner, plan.warm_start, tell)
    crossed = fitter.run(folds, gammas)
    parts = crossed.parts
    if plan.warm_start and (plan.bags is not None or others):
        # The start gives the other inputs' effect to the features that correlate with them. Networks that learn only
        # the rest describe those inputs too poorly to clear such features. A weakly penalised layer would do the same.
        tell("For the tests of the cut-points, once more without the warm start:")
        parts = replace(fitter, warm_start=False).run(folds, [max(gammas)]).parts
    leave_group(learner.n_processes)

    # The cut-points, given what the networks know
    tested = tested_given(parts, alone, own, cause)
    fit = with_cut_points(fit_of(alone), tested.model, own, cause)

    # The risk score, and what follows from it
    training = _training(crossed, plan, tested.parts, cause, settings.ties)
    members = [learnt.model for learnt in crossed.networks] if training.share else []
    network = Network.of(wiring, training, members)
    cohort = BinnedCohort.prepare(own, outcome, settings)
    log_risk = network.log_risk(X, cohort.rows.covariates, cohort.log_risk(fit.risk), learner.scoring)
    fit = replace(
        fit,
        baselines=fit.baselines | {"risk": Baseline.fit(log_risk, outcome, settings.ties)},
        notes=fit.notes + _notes(training) + _about_calibration(crossed, cause, learner),
    )
    fit = finished(fit, cohort, settings, crossed.starts + training.share * crossed.scores, log_risk)
    distributions = Distributions.of(Matrix.of(wiring.encoding.apply(table, [])))
    return with_fit(estimator, replace(fit, network=network, distributions=distributions))


def _about_inputs(wiring: Wiring) -> str:
    names = listed([wiring.encoding.names[column] for column in wiring.input_columns])
    form = "centred and scaled (columns.scale=false leaves them as they are)" if wiring.is_scaled else "unscaled"
    return f"The network's inputs are, in this order, {names}, {form}."


def _training(crossed: CrossFit, plan: Plan, parts: list[str], outcome: Outcome, ties: Ties) -> Training:
    networks = crossed.networks
    return Training(
        gamma=networks[0].gamma,
        folds=plan.folds,
        warm_start=plan.warm_start,
        share=_share(crossed, plan.warm_start, outcome, ties),
        val_loss=float(np.mean([learnt.metrics["val_loss"] for learnt in networks])),
        val_c_index=float(np.mean([learnt.metrics["val_c_index"] for learnt in networks])),
        cross_fitted_c_index=float(harrell_c(crossed.starts + crossed.scores, outcome)),
        start_c_index=float(harrell_c(crossed.starts, outcome)) if plan.warm_start else None,
        adjusted_for=parts,
        has_bags=plan.bags is not None,
    )


def _share(crossed: CrossFit, warm_start: bool, outcome: Outcome, ties: Ties) -> float:
    """The factor on the networks' score that suits unseen rows best. To join the estimator's, it must clearly help."""
    if warm_start and evidence_for(crossed.scores, crossed.starts, outcome, ties) < constants.CONVINCING:
        return 0.0
    risk_sets = risk_sets_of(outcome, ties)
    shares = [step / 20 for step in range(1, 21)]
    return min(shares, key=lambda share: float(risk_sets.loss(torch.tensor(crossed.starts + share * crossed.scores))))


def _about_calibration(crossed: CrossFit, outcome: Outcome, learner: Learner) -> list[str]:
    """Scores start near 0 and grow in training, so those of a network that stopped too soon are too close together."""
    slope, error = slope_of(crossed.scores, crossed.starts, outcome, learner.ties)
    if not slope - Z * error > _STEEPEST:
        return []
    epochs = learner.trainer.get("max_epochs") or 0
    cure = "Raise optimizer.lr, or lower gamma or optimizer.weight_decay"
    if 2 * max(learnt.epoch for learnt in crossed.networks) > epochs > 0:
        cure = f"They were still improving, so add trainer.max_epochs={max(_ENOUGH_EPOCHS, 5 * epochs)}"
    return [
        f"Warning: the networks have learnt too little. On the folds that they did not see, their calibration slope is "
        f"{slope:.1f}, where 1 is right. So predicted chances differ too little between patients, and the cut-points' "
        f"tests may miss what the networks should allow for. {cure}."
    ]


def _notes(training: Training) -> list[str]:
    trained = (
        f"{training.folds} networks were trained, each without one fold of the rows, at gamma {training.gamma:.3g}."
    )
    trained += f" On those folds their Harrell's C was {training.cross_fitted_c_index:.3f}"
    if not training.warm_start:
        scaled = f" times {training.share:g}, which calibrates it on those folds" * (training.share < 1)
        score = f"The risk score is their mean{scaled}."
    elif training.share:
        score = f"The risk score is the plain fit's, plus {training.share:.0%} of what they add to it."
    else:
        score = (
            "That is no clear gain, so the risk score is the plain fit's alone; warm_start=false keeps the networks."
        )
    if training.warm_start:
        trained += f", against {training.start_c_index:.3f} for the plain fits that they started from"
    if training.adjusted_for:
        parts = " and the ".join(training.adjusted_for)
        parts = parts.replace("other inputs", "bags and any other inputs") if training.has_bags else parts
        tests = (
            f"The cut-points and their ratios are adjusted for the networks' out-of-fold score of the "
            f"{parts}. Tests on held-out rows and of proportional hazards are not."
        )
    else:
        tests = (
            "The networks found no interaction or other input that adds to the cut-points, so these are the "
            "plain fit's own."
        )
    return [f"{trained}. {score}", tests]
