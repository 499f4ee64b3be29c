# The peer: an Aalen death model in each arm (timereg) and each arm's marginal mean (mets).
# That is less than one PR-MSMaT analysis, which also needs the weights, the score and its variance.
# Usage: Rscript peer.R start_stop.csv repeats. Prints the seconds of each repeat; reading the file is not timed.
suppressMessages({
  library(timereg)
  library(mets)
})
arguments <- commandArgs(trailingOnly = TRUE)
arms <- split(read.csv(arguments[1]), ~arm)
analyse <- function() {
  for (rows in arms) {
    aalen(Surv(start, stop, death) ~ y, data = rows, robust = 0, n.sim = 0, silent = 1)
    events <- phreg(Surv(start, stop, event) ~ cluster(id), data = rows)
    deaths <- phreg(Surv(start, stop, death) ~ cluster(id), data = rows)
    recurrentMarginal(events, deaths)
  }
}
for (i in 1:3) analyse()
for (i in seq_len(as.integer(arguments[2]))) {
  before <- Sys.time()
  analyse()
  cat(as.numeric(Sys.time() - before, units = "secs"), "\n")
}
