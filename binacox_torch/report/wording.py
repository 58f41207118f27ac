"""The findings and the methods, in plain words."""

import numpy as np

from ..data.wording import counted, listed
from ..estimator.binacox import Binacox
from ..selection.stability import SHARE
from .run import Run
from .tables import cut_labels, is_category

CONDITIONAL = "* Conditional on the selection: these rows chose the cut-points, so the ratios are optimistic."


def headline(run: Run) -> str:
    model = run.model
    summary = run.fit.summary
    searched = len(set(run.fit.inputs.sources))
    among = f"searching {counted(searched, 'column')} in {counted(summary.n, 'row')}"
    among += f" with {counted(summary.events, 'event')}"
    if not model.cut_points_:
        reason = "Weak effects may still exist; they need more events."
        if model.gamma != "cv":
            reason = f"Only features that the fit uses at gamma={model.gamma_:g} were tested."
        return f"No cut-point was confirmed, {among}. {reason}"
    found = f"{counted(summary.cut_points, 'cut-point')} on {counted(len(model.cut_points_), 'feature')}"
    if model.selection == "paper":
        return f"The paper's procedure selected {found}, {among}. It tests none of them, and often keeps too many."
    return f"Found {found}, {among}."


def findings(run: Run, most: int = 5) -> list[str]:
    """A sentence for each of the clearest cut-points."""
    table = run.model.cut_point_table_
    labels = cut_labels(table)
    plain = is_category(table)
    sentences = []
    for k in np.argsort(-strengths(run.model), kind="stable")[:most]:
        row = table.iloc[k]
        others = "the levels not listed here" if plain[k] and ">=" not in labels[k] else "the group just below"
        sentence = f"Rows with {labels[k]} had {row['hazard_ratio']:.2f} times the hazard of {others}"
        if run.validation is not None:
            ratio, low, high = run.validation.cut_points.loc[k, ["hazard_ratio", "low", "high"]]
            verdict = "confirm" if (low > 1 if row["hazard_ratio"] > 1 else high < 1) else "do not confirm"
            sentence += f". The held-out rows {verdict} it: "
            sentence += "they have too few events" if np.isnan(ratio) else f"{ratio:.2f} ({low:.2f} to {high:.2f})"
        stable = "" if np.isnan(row["frequency"]) else f" It returned in {row['frequency']:.0%} of subsamples."
        sentences.append(f"{sentence}.{stable}")
    return sentences


def strengths(model: Binacox) -> np.ndarray:
    """Each cut-point's Wald statistic up to a factor, for ordering alone."""
    logs = np.log(model.cut_point_table_[["hazard_ratio", "conditional_high"]].to_numpy(float))
    return abs(logs[:, 0]) / (logs[:, 1] - logs[:, 0])


def unstable(model: Binacox) -> str:
    rare = model.cut_point_table_[model.cut_point_table_["frequency"] < 0.5]
    if len(rare) == 0:
        return ""
    return (
        f"Under half of the subsamples gave {listed(cut_labels(rare))} again: another cohort may well pick other "
        "positions, or correlated features."
    )


def straight_lines(model: Binacox) -> str:
    table = model.cut_point_table_
    names = list(dict.fromkeys(table["feature"][table["line_fits_as_well"].astype(bool)]))
    if not names:
        return ""
    return f"A straight line fits {listed(names)} as well as steps do: risk may change gradually, with no threshold."


def changing_hazards(run: Run) -> str:
    if run.hazards is None or len(run.hazards) == 0:
        return ""
    doubtful = run.hazards[run.hazards["p"] < 0.05 / len(run.hazards)]
    if len(doubtful) == 0:
        return ""
    return f"The effect of {listed(cut_labels(doubtful))} changes over follow-up, so its hazard ratio is an average."


def methods(run: Run) -> str:
    model = run.model
    fit = run.fit
    refined = model.selection == "refined"
    tuned = model.gamma == "cv"
    bins = (
        f"at most {model.n_cuts + 1} {model.edges} bins" if isinstance(model.edges, str) else "bins, with given edges"
    )
    parts = [
        "Cut-points were sought with binacox (Bussy, Alaya, Jannot and Guilloux), a Cox model with a weight for each "
        f"bin of each feature and a total-variation penalty. Features were cut into {bins}, and ties were handled by "
        f"{model.ties.capitalize()}'s method."
    ]
    if model.covariates:
        parts.append(f"The model was adjusted for {', '.join(model.covariates)} as unpenalised linear terms.")
    if fit.baselines["risk"].stratified:
        parts.append("Each stratum had its own baseline hazard.")
    if fit.summary.weighted:
        parts.append("Rows had case weights, scaled to Kish's effective sample size for tests and intervals.")
    if fit.summary.delayed_entry:
        parts.append("Rows were at risk only after their entry times.")
    if run.test is not None:
        parts.append(f"{len(run.test[0])} rows, drawn at random within events and censored rows, were held out.")
    if run.train[0].isna().any(axis=None):
        parts.append("A missing value counted as the median, and cut-points were adjusted for missingness.")
    if model.screening:
        parts.append(f"A univariate {model.screening} screen kept {model.n_screened} features, anew in each fold.")
    rule = "the partial likelihood" if refined else "the refitted model, with the one-standard-error rule"
    chosen = f"chosen by {model.n_folds}-fold cross-validation of {rule}" if tuned else "set in advance"
    parts.append(f"The strength of the penalty, {model.gamma_:.3g}, was {chosen}.")
    if refined:
        size = f"{model.min_group:.0%} of the rows" if model.min_group < 1 else f"{model.min_group:g} rows"
        parts.append(
            f"The fitted jumps were pruned, relocated and completed in groups of at least {size}, and kept if they "
            f"passed a Wald test corrected for the features and positions tried (alpha = {model.alpha})."
        )
        if fit.summary.averaged:
            parts.append(
                "As they were many for the events, they were replaced by posterior medians from a Gibbs sampler."
            )
    else:
        parts.append("Adjacent jumps were merged into the largest.")
    parts.append("Hazard ratios come from an unpenalised Cox model on all cut-points, and are conditional on them.")
    if model.n_resamples:
        parts.append(f"The selection was repeated on {model.n_resamples} subsamples of {SHARE:.0%} of the rows.")
    if refined and tuned:
        parts.append("The risk score blends the mean of refitted models with a ridge model on the ranks of the bins.")
    versions = ", ".join(f"{name} {version}" for name, version in fit.versions.items())
    return " ".join([*parts, f"Software: {versions}; seed {model.random_state}."])
