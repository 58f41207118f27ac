"""The default fit: the choice of the penalty, the cut-points, what can be claimed of them, and the predictors."""
