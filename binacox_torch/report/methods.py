"""The methods, as a paper would state them."""

from ..data.outcome import as_outcome
from ..inference.few_clusters import few_clusters
from ..selection.stability import SHARE
from .network import network_methods
from .run import Run
from .tables import is_corrected


def methods(run: Run) -> list[str]:
    """Paragraphs on the search, then on prediction and its tests."""
    versions = ", ".join(f"{name} {version}" for name, version in run.fit.versions.items())
    network = [] if run.fit.network is None else [network_methods(run.fit.network.training)]
    return [_search(run), _prediction(run), *network, f"Software: {versions}; seed {run.model.random_state}."]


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
    if model.covariates:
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
        parts.append("A missing value counted as the median, and cut-points were adjusted for missingness.")
    if fit.inputs.proxies:
        parts.append("Where a predictor was missing, they were also adjusted for its prediction from other columns.")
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
    parts.append("Hazard ratios come from an unpenalised Cox model on all cut-points.")
    if is_corrected(model.cut_point_table_):
        parts.append(
            "They were corrected for the selection by the conditional likelihood and by a "
            "parametric bootstrap of the rival cuts. Steps were compared with lines and splines by AIC, and "
            "proportional hazards were checked by Grambsch and Therneau's score test."
        )
    if model.n_resamples:
        parts.append(f"The selection was repeated on {model.n_resamples} subsamples of {SHARE:.0%} of the rows.")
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
    if fit.competing is None:
        parts.append("Observed curves are Kaplan-Meier estimates.")
    else:
        parts.append(
            "Observed curves are Aalen-Johansen estimates, and predicted chances are cumulative incidences from the "
            "cause-specific hazards of both events."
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
    return " ".join(parts)
