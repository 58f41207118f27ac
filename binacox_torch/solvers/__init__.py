"""A binned cohort as a Cox problem, and its fits: penalised ones in lock-step, and small unpenalised ones."""
