# The peer: an Aalen death model in each arm (timereg) and each arm's marginal mean (mets), from fits that are
# stratified by arm, which is quicker than fitting each arm apart.
# That is less than one PR-MSMaT analysis, which also needs the weights, the score and its variance.
# Usage: Rscript peer.R start_stop.csv repeats. Prints the seconds of each repeat; reading the file is not timed.
#    or: Rscript peer.R start_stop.csv resamples bootstrap. One analysis and that many resamples, to be timed whole.
suppressMessages({
  library(timereg)
  library(mets)
})
arguments <- commandArgs(trailingOnly = TRUE)
trial <- read.csv(arguments[1])
analyse <- function(rows) {
  for (own in arms(rows)) aalen(Surv(start, stop, death) ~ y, data = own, robust = 0, n.sim = 0, silent = 1)
  events <- phreg(Surv(start, stop, event) ~ strata(arm) + cluster(id), data = rows)
  deaths <- phreg(Surv(start, stop, death) ~ strata(arm) + cluster(id), data = rows)
  recurrentMarginal(events, deaths)
}
chosen <- function(rows, numbers) list2DF(lapply(rows, `[`, numbers))
arms <- function(rows) lapply(0:1, function(arm) chosen(rows, rows$arm == arm))
# The numbers of each subject's rows, by arm.
subjects <- lapply(0:1, function(arm) split(which(trial$arm == arm), trial$id[trial$arm == arm]))
# Each arm's subjects drawn with replacement, each under a new id.
resample <- function() {
  drawn <- do.call(c, lapply(subjects, function(own) own[sample.int(length(own), replace = TRUE)]))
  rows <- chosen(trial, unlist(drawn, use.names = FALSE))
  rows$id <- rep(seq_along(drawn), lengths(drawn))
  rows
}
count <- as.integer(arguments[2])
if (identical(arguments[3], "bootstrap")) {
  set.seed(0)
  analyse(trial)
  for (i in seq_len(count)) analyse(resample())
} else {
  for (i in 1:3) analyse(trial)
  for (i in seq_len(count)) {
    before <- Sys.time()
    analyse(trial)
    cat(as.numeric(Sys.time() - before, units = "secs"), "\n")
  }
}
