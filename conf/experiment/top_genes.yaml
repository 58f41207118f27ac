# The ten strongest genes of a cohort, with each method's cut-points.
name: top_genes
data_folder: null  # holds NAME.csv.gz with sample, time, event and the genes; other names come from SurvSet
quick: {cohorts: [nki70]}
full: {cohorts: [gbm, kirc, brca]}
