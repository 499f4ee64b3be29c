# R's own function for each test that trials prespecify. Debian does not package WR, so the win ratio is not here.
# Usage: Rscript rivals.R start_stop.csv repeats. Prints a line for each test: its name, beta and its median seconds.
# Reading the file and making each function's rows are not timed.
suppressMessages({
  library(survival)
  library(MASS)
})
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
first <- rows[rows$y == 0, ]
totals <- aggregate(cbind(event, time = stop - start) ~ id + arm, rows, sum)
fits <- list(
  lwyy = function() coxph(Surv(start, stop, event) ~ arm, rows, cluster = id, ties = "breslow"),
  first_event = function() coxph(Surv(stop, event | death) ~ arm, first, ties = "breslow"),
  negative_binomial = function() suppressWarnings(glm.nb(event ~ arm + offset(log(time)), totals))
)
for (name in names(fits)) {
  beta <- coef(fits[[name]]())[["arm"]]
  seconds <- replicate(as.integer(arguments[2]), {
    before <- Sys.time()
    fits[[name]]()
    as.numeric(Sys.time() - before, units = "secs")
  })
  cat(name, format(beta, digits = 12), median(seconds), "\n")
}
