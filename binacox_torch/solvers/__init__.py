"""A binned cohort as a Cox problem, its penalised optimum, and unpenalised refits."""
