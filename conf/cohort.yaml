# @package _global_
# For a cohort that was measured in another way than the training rows
rescale: null  # ranks gives each numeric value the training value at its percentile; features spares the covariates; or a list such as [ESR1,ENSG*]; null is as in the fit, and [] is none
absent: error  # or missing, to score without the columns that the file lacks
card_only: false  # use the score card alone, from a file that needs only its columns
