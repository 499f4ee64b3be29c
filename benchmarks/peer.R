# The peer: an Aalen death model in each arm (timereg) and each arm's marginal mean (mets).
# That is less than one PR-MSMaT analysis, which also needs the weights, the score and its variance.
# Usage: Rscript peer.R start_stop.csv repeats. Prints the seconds of each repeat; reading the file is not timed.
#    or: Rscript peer.R start_stop.csv resamples bootstrap. One analysis and that many resamples, to be timed whole.
suppressMessages({
  library(timereg)
  library(mets)
})
arguments <- commandArgs(trailingOnly = TRUE)
arms <- split(read.csv(arguments[1]), ~arm)
analyse <- function(arms) {
  for (rows in arms) {
    aalen(Surv(start, stop, death) ~ y, data = rows, robust = 0, n.sim = 0, silent = 1)
    events <- phreg(Surv(start, stop, event) ~ cluster(id), data = rows)
    deaths <- phreg(Surv(start, stop, death) ~ cluster(id), data = rows)
    recurrentMarginal(events, deaths)
  }
}
# An arm's subjects drawn with replacement, each under a new id.
resample <- function(rows) {
  of_subject <- split(seq_len(nrow(rows)), rows$id)
  drawn <- of_subject[sample.int(length(of_subject), replace = TRUE)]
  rows <- list2DF(lapply(rows, `[`, unlist(drawn, use.names = FALSE)))
  rows$id <- rep(seq_along(drawn), lengths(drawn))
  rows
}
count <- as.integer(arguments[2])
if (identical(arguments[3], "bootstrap")) {
  set.seed(0)
  analyse(arms)
  for (i in seq_len(count)) analyse(lapply(arms, resample))
} else {
  for (i in 1:3) analyse(arms)
  for (i in seq_len(count)) {
    before <- Sys.time()
    analyse(arms)
    cat(as.numeric(Sys.time() - before, units = "secs"), "\n")
  }
}
