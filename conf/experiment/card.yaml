# The share of the risk score's held-out gain in C that the score card keeps.
name: card
data_folder: null  # holds NAME.csv.gz with sample, time, event and the features; other names come from SurvSet
card_size: ${default:card_size}
quick: {cohorts: [whas500], splits: 2}
full:
  splits: 5
  cohorts: [
    gbm, kirc, brca, DBCD, DLBCL, chop, vdv, NSBCD, GBSG2, whas500, nki70, colon, actg, cost, prostate, hepatoCellular,
    acc, gse1992, gse3143, gse4335, AML_Bull, MCLcleaned, dataOvarian1, wpbc, micro.censure, cancer, ova, uis, Pbc3, burn
  ]
