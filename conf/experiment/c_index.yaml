# Held-out Harrell's C on shared 70/30 splits.
name: c_index
data_folder: null  # holds NAME.csv.gz with sample, time, event and the features; other names come from SurvSet
methods: [binacox, paper, Cox, Coxnet, MT-B, MT-LS, boosted Cox, survival forest]
quick: {cohorts: [whas500], splits: 2}
full: {cohorts: [gbm, kirc, brca, GBSG2, whas500, DBCD], splits: 20}
