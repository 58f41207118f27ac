# How often the answers are wrong on known truths and on shuffled outcomes, and how far real cohorts bear out the ratios.
name: calibration
data_folder: null  # holds NAME.csv.gz with sample, time, event and the features; other names come from SurvSet
quick: {seeds: 3, n: [300], noise_p: [50], harder_seeds: 1, cohorts: [], splits: 0}
full:
  seeds: 100
  n: [150, 600]
  noise_p: [50, 5000]
  harder_seeds: 100
  splits: 10
  truths: 10  # for each family and each of these cohorts, none of which the method was tuned on
  first_truth: 10  # the seed; take later ones to judge a change that these led to
  columns_of: [smarto, rhc, flchain, Framingham, vlbw, cost, hepatoCellular, GBSG2, brca, DLBCL, dataOvarian1]
  cohorts: [gbm, kirc, brca, DBCD, chop, DLBCL, nki70, dataOvarian1, GBSG2, whas500, pbc, Pbc3, prostate, cost,
            ova, colon, rott2, grace, TRACE, LeukSurv, follic, Melanoma, uis, actg, hepatoCellular, phpl04K8a, smarto]
