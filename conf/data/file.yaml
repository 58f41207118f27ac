path: null  # CSV, TSV, Excel, Parquet, SPSS, Stata, SAS, R, GEO or h5ad file, or a list or * pattern with one for each cohort; null is the GBSG2 example cohort
id: null  # column that identifies patients; null finds it
where: null  # rows to keep, such as {sex:F,stage:[I,II],age:40..65}
time: time  # column of follow-up times, or a list whose first filled column counts
event: event  # column of 0/1, true/false, yes/no, dead/alive or 1:DECEASED; or of the dates of the events
event_value: null  # the value or values that mean an event, for any other coding
competing: null  # the value or values of the event column that compete with it, or a 0/1 column
start_date: null  # with end_date, takes the place of time: the days between two dates
end_date: null  # column, or a list whose first filled column counts; a date such as 2022-11-30 closes the study
date_format: null  # such as '%d/%m/%Y'; needed when the dates do not show it
horizon: null  # censor every row at this time, such as 60 for five years in months
features: null  # names or * patterns; null is every other column, or all of features_path
exclude: null  # names or * patterns to leave out
categorical: null  # columns of numbers that are codes for categories
covariates: null  # columns to adjust for
cohort: null  # column of the studies or centres in one file: each has its own baseline hazard, and its own ratios are compared
treatment: null  # column of a trial's two arms: binacox fit adjusts for it, and tests who benefits
control: null  # its value in the control arm; null if that is 0, no, false, control or placebo
shared_with: null  # another cohort's file, or a list: only the features that it has too are used
normalise: false  # divide raw counts by each sample's depth: true, or the names or * patterns of the counts
strata: null  # column whose groups each have their own baseline hazard
weights: null  # column of case weights
entry: null  # column of late-entry times
never_at_risk: refuse  # rows that do not enter before their time: refuse or drop
cluster: null  # column whose rows are not independent, such as a patient, family or hospital
features_path: null  # second file with the features, samples in rows or in columns; or a list, in the order of path
features_id: null  # its column of sample identifiers, or of feature names; null finds it
measure: null  # which of a sample's several columns, or a long table's column of values; null is the normalised one
sample_types: null  # TCGA's codes, or what follows the patient in a sample's name; the preferred first; null is tumours
duplicates: merge  # rows with one identifier: merge (by filled value), first, or keep (as a cluster)
missing: null  # further codes for a missing value, such as -999, or crp:999 for one column
complete_cases: false  # keep only the rows that have every feature and covariate
undetected: null  # the number that Not detected or ND stands for, such as 41 among PCR cycles, or mir21:41 for one column
sheet: null  # Excel sheet, R table or AnnData layer of path; null finds it
features_sheet: null  # the same, of features_path
encoding: null  # code page of a file that is not Unicode, such as cp1251
separator: null  # tab, comma, semicolon, space or one character; null finds it
decimal: null  # point or comma; needed when a number like 1,234 is in doubt
