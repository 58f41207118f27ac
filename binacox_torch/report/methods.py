"""The methods, as a paper would state them."""

from ..cuts.constants import FIRST_LEVEL, LATER_LEVEL
from ..data.outcome import as_outcome
from ..data.wording import counted
from ..inference.intervals import few_clusters
from ..solvers.subsamples import SHARE
from . import benefit_wording
from .network import network_methods
from .run import Run


def methods(run: Run) -> list[str]:
    """Paragraphs on the search, on what is claimed, and on prediction and its tests."""
    versions = ", ".join(f"{name} {version}" for name, version in run.fit.versions.items())
    network = [] if run.fit.network is None else [network_methods(run.fit.network.training)]
    claims = [_claims(run)] if _has_present_rules(run) else []
    claims += [] if run.fit.benefit is None else [benefit_wording.methods(run)]
    return [_search(run), *claims, _prediction(run), *network, f"Software: {versions}; seed {run.model.random_state}."]


def _search(run: Run) -> str:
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
    if fit.inputs.covariates:
        curved = ", ".join(fit.inputs.covariates[k] for k in fit.inputs.splines)
        how = f"with a line and a restricted cubic spline in the ranks for {curved}" if curved else "as linear terms"
        parts.append(f"The model was adjusted without a penalty for {', '.join(fit.inputs.covariates)}, {how}.")
    if fit.baselines["risk"].stratified:
        parts.append("Each stratum had its own baseline hazard.")
    if fit.summary.weighted:
        parts.append("Rows had sampling weights, and tests and intervals used the sandwich variance.")
    if run.train is not None and "cluster" in run.train.y:
        parts.append("Variances were robust to clusters, which stayed whole in folds and subsamples.")
    if fit.summary.delayed_entry:
        parts.append("Rows were at risk only after their entry times.")
    if fit.competing is not None:
        parts.append("The hazard was cause-specific: a competing event censored its row.")
    if run.train is not None and run.test is not None:
        drawn = "as whole clusters" if "cluster" in run.test.y else "within events and censored rows"
        parts.append(f"{len(run.test.X)} rows, drawn at random {drawn}, were held out.")
    if run.train is not None and run.train.X.isna().any(axis=None):
        parts.append("A missing value counted as the median, with an indicator for each reported predictor's gaps.")
    if divisions := [*fit.inputs.categories, *(f"a missing {fit.inputs.sources[j]}" for j in fit.inputs.gaps)]:
        parts.append(
            "Categories and patterns of missing values were adjusted for if they passed a forward deviance test with "
            f"Bonferroni's correction: {', '.join(divisions)}."
        )
    if model.screening:
        parts.append(f"A univariate {model.screening} screen kept {model.n_screened} features, anew in each fold.")
    rule = "the partial likelihood" if refined else "the refitted model, with the one-standard-error rule"
    chosen = f"chosen by {model.n_folds}-fold cross-validation of {rule}" if tuned else "set in advance"
    parts.append(f"The strength of the penalty, {model.gamma_:.3g}, was {chosen}.")
    if refined:
        size = f"{100 * model.min_group:g}% of the rows" if model.min_group < 1 else f"{model.min_group:g} rows"
        parts.append(f"The fitted jumps were pruned, relocated and completed in groups of at least {size}.")
        if fit.summary.averaged:
            parts.append(
                "As they were many for the events, they were replaced by posterior medians from a Gibbs sampler."
            )
    else:
        parts.append("Adjacent jumps were merged into the largest.")
    parts.append("Hazard ratios come from an unpenalised Cox model on all cut-points.")
    if not _has_present_rules(run):
        parts.append(f"Their tests and corrections are those of binacox_torch {fit.versions['binacox_torch']}.")
    if model.n_resamples:
        parts.append(f"A shorter search was run on {model.n_resamples} subsamples of {SHARE:.0%} of the rows.")
    return " ".join(parts)


def _has_present_rules(run: Run) -> bool:
    return "independent" in run.model.cut_point_table_


def _claims(run: Run) -> str:
    model = run.model
    alpha = f"{model.alpha:g}"
    n_features = max(run.fit.summary.n_features, model.n_searched or 0)
    parts = []
    if model.selection == "refined" and run.fit.summary.averaged:
        parts.append(f"Each cut-point passed a likelihood-ratio test in that model at {alpha}, as a given one would.")
    elif model.selection == "refined":
        parts.append(
            "Each cut-point passed a likelihood-ratio test in that model, corrected for the positions tried by "
            f"Siegmund's approximation. With k features found among {n_features:,}, the level for a feature was "
            f"{alpha} k / {n_features:,}, up to {model.alpha * max(FIRST_LEVEL, 1 / n_features):.2g}. "
            f"A further cut-point on a feature was tested at {LATER_LEVEL * model.alpha:g} at most."
        )
    parts.append(
        "Each found feature was tested again beside two forward regressions on all other columns: one of the feature's "
        "normal scores, and one of the martingale residuals of the model without it. It was called independent if its "
        f"cut-points still passed, or if a parabola in its normal scores did, at {alpha} over the number of features "
        f"that had p < {FIRST_LEVEL * model.alpha:g} in its place, itself included."
    )
    if model.selection == "refined" and not run.fit.summary.averaged:
        parts.append("One that failed was dropped if the columns that explain it were findings, or became so.")
    parts.append(
        "A cut-point of an independent feature was called a threshold if the steps beat lines and splines by AIC, and "
        "it passed a likelihood-ratio test beside a spline with three knots. That test was conditional on the search "
        f"having found it, at a false discovery rate of {alpha} over the cut-points. Corrected ratios are posterior "
        "means, under a mixture of normal priors fitted to the statistics of the features without a cut-point "
        "(empirical Bayes). Proportional hazards were checked by Grambsch and Therneau's score test, with Holm's "
        "correction."
    )
    return " ".join(parts)


def _prediction(run: Run) -> str:
    model = run.model
    fit = run.fit
    parts = []
    is_replaced = fit.network is not None and not fit.network.training.warm_start
    if model.selection == "refined" and model.gamma == "cv" and not is_replaced:
        parts.append("The risk score blends the mean of refitted models with a ridge model on the ranks of the bins.")
    if fit.card is not None:
        parts.append(
            f"The score card imitates the risk score on the training rows: at most {model.card_size} columns were "
            "chosen by forward ridge regression on their ranks, and cut at round values by forward least squares. Its "
            "risk groups are about thirds of the training rows."
        )
    if run.aligned is not None and run.aligned.is_rescaled:
        parts.append(
            "In the validation cohort, the rescaled columns' values were replaced by the training quantiles at their "
            "ranks, without the outcome and with no refit."
        )
    if run.aligned is not None and run.aligned.n_absent:
        parts.append(f"The validation cohort lacked {counted(run.aligned.n_absent, 'column')}, scored as missing.")
    if run.test is None and run.risk_groups is not None:
        parts.append("Their observed curves are of groups of the same sizes, made by out-of-sample risk scores.")
    if fit.competing is None:
        parts.append("Observed curves are Kaplan-Meier estimates.")
    else:
        parts.append(
            "Observed curves are Aalen-Johansen estimates, and predicted chances are cumulative incidences from the "
            "cause-specific hazards of both events."
        )
        if not fit.summary.delayed_entry:
            parts.append(
                "Subdistribution ratios are from Fine and Gray's model on the same terms, with its sandwich variance."
            )
    parts.append("Median follow-up is by reverse Kaplan-Meier.")
    design = [name for key, name in (("weight", "weights"), ("cluster", "clusters")) if key in run.judged.y]
    parts.append(
        f"The log-log bands of curves{', and the intervals of C,' if run.test else ''} come from the infinitesimal "
        f"jackknife{', which allows for the ' + ' and '.join(design) if design else ''}."
    )
    if count := few_clusters(as_outcome(run.judged.y)):
        parts.append(
            f"With only {count} clusters, these{' and the held-out tests' if run.test else ''} use Student's t."
        )
    if run.test is not None:
        parts.append(
            "Uno's C and the Brier score are weighted against censoring, up to the 90th percentile of the held-out "
            "times. The calibration slope is the Cox coefficient of a model's log-risk on the held-out rows."
        )
    if run.validation is not None and run.validation.auc is not None:
        parts.append("The time-dependent AUC has cumulative cases and dynamic controls, weighted against censoring.")
    if run.validation is not None and run.validation.added_value is not None:
        parts.append(
            "The gain in C is over a Cox model of the covariates from the training rows. The likelihood ratio tests a "
            "model's log-risk beside the covariates, all fitted on the held-out rows."
        )
    return " ".join(parts)
