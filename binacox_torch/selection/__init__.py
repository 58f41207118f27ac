"""From the penalised path to answers: screening, cross-validation, cut-points and the risk score."""
