"""Networks on a cohort: trained in folds, with tested cut-points and survival curves."""
