"""The methods of ``binacox train``, as a paper would state them."""

from ..model.network import Training


def network_methods(training: Training) -> str:
    start = (
        "from the risk score of such a model, fitted on its training rows" if training.warm_start else "from scratch"
    )
    parts = [
        f"A neural network with a binacox layer (strength {training.gamma:.3g}) was cross-fitted in {training.folds} "
        f"folds. Each network started {start}, and kept its best epoch on separate validation rows."
    ]
    if training.has_bags:
        parts.append("Each also read every patient's bag of patches, which counts among its other inputs.")
    if not training.warm_start:
        parts.append(f"The risk score is the networks' mean times {training.share:g}.")
    elif training.share:
        parts.append(f"The networks' mean, times {training.share:g}, was added to the risk score.")
    else:
        parts.append("They did not clearly improve on it out of fold, and were left out of the risk score.")
    if training.adjusted_for:
        parts.append(
            "The search for cut-points and their ratios were adjusted for the part of the out-of-fold score that came "
            f"from {' and from '.join(training.adjusted_for)}."
        )
    else:
        parts.append("No part of their score added to the cut-points (one-sided 5% tests), so none adjusted them.")
    return " ".join(parts)
