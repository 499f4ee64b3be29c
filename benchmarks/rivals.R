# R's own function for each test that trials prespecify. Debian does not package WR, so the win ratio is not here.
# Usage: Rscript rivals.R start_stop.csv repeats. Prints a line for each test: its name, beta and its median seconds.
# If the file has a column `region`, the models are stratified by it and adjusted for x0 to x4.
# Reading the file and making each function's rows are not timed.
suppressMessages({
  library(survival)
  library(MASS)
})
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
first <- rows[rows$y == 0, ]
planned <- "region" %in% names(rows)
terms <- c("arm", if (planned) paste0("x", 0:4))
totals <- aggregate(reformulate(c("id", terms, if (planned) "region"), "cbind(event, time = stop - start)"), rows, sum)
cox <- function(response) reformulate(c(terms, if (planned) "strata(region)"), response)
counts <- reformulate(c(terms, if (planned) "factor(region)", "offset(log(time))"), "event")
rates <- cox("Surv(start, stop, event)")
firsts <- cox("Surv(stop, event | death)")
fits <- list(
  lwyy = function() coxph(rates, rows, cluster = id, ties = "breslow"),
  first_event = function() coxph(firsts, first, ties = "breslow"),
  negative_binomial = function() suppressWarnings(glm.nb(counts, totals))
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
