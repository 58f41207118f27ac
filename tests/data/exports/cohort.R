# Writes cohort.rds and cohort.rda. Run it in this folder: Rscript cohort.R
d <- read.csv("control.csv")
d$arm <- factor(rep(c("placebo", "drug"), 50), levels = c("placebo", "drug"))
d$grade <- factor(rep(c("low", "mid", "high", NA), 25), levels = c("low", "mid", "high"), ordered = TRUE)
d$nodes <- c(NA, rep(1:3, 33))
d$smoker <- c(NA, rep(c(TRUE, FALSE, FALSE), 33))
d$site <- c(NA, rep(c("fémur", "lung", "lung"), 33))
d$sex <- structure(c(9, rep(c(1, 2, 2), 33)), labels = c(male = 1, female = 2), na_values = 9,
                   class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
d$from <- as.Date("2020-01-01") + 0:99
d$to <- d$from + d$time
d$span <- d$to - d$from
d$surv <- survival::Surv(d$time, d$event)
class(d) <- c("tbl_df", "tbl", "data.frame")
saveRDS(d, "cohort.rds")
cohort <- read.csv("control.csv", row.names = 1)
genes <- matrix(c(cohort$marker, rev(cohort$marker)), 2, byrow = TRUE, dimnames = list(c("g1", "g2"), rownames(cohort)))
save(cohort, genes, file = "cohort.rda", compress = "xz")
