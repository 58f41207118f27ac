# The default fit without each of its stages, or with each constant halved and doubled, on the same data sets.
name: ablation
vary: stages  # or constants
families: [plain, composite, centres, gaps, few events, weak effects, pathway]
data_folder: null  # holds NAME.csv.gz with sample, time, event and the features; other names come from SurvSet
quick: {columns_of: [GBSG2], truths: 1, crowded: 1}
full:
  truths: 2  # for each family and each of these cohorts, none of which the method was tuned on
  columns_of: [smarto, rhc, flchain, Framingham, vlbw, cost, hepatoCellular, GBSG2, brca, DLBCL, dataOvarian1]
  crowded: 10  # data sets of the paper's simulation
