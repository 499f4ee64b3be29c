# R's fits of a file of start-stop rows, stratified by region and adjusted for age, stage and prior.
# Usage: Rscript regressions.R rows.csv. Prints a line for each model and term: their names, beta and its standard error.
suppressMessages({
  library(survival)
  library(MASS)
})
rows <- read.csv(commandArgs(trailingOnly = TRUE)[1])
rows$event <- rows$status == 1
rows$either <- rows$status > 0
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 50)
cox <- function(response, data) {
  model <- reformulate(c("arm", "age", "stage", "prior", "strata(region)"), response)
  fit <- coxph(model, data, ties = "breslow", control = tight, model = TRUE)
  # The robust variance, with each arm's influence values centred.
  influence <- rowsum(residuals(fit, "dfbeta"), data$id)
  arm <- tapply(data$arm, data$id, max)
  cbind(coef(fit), sqrt(colSums((influence - apply(influence, 2, ave, arm))^2)))
}
totals <- aggregate(cbind(event, exposure = time - start) ~ id + arm + age + stage + prior + region, rows, sum)
counts <- glm.nb(
  event ~ arm + region + age + stage + prior + offset(log(exposure)), totals,
  control = glm.control(epsilon = 1e-13, maxit = 200)
)
fits <- list(
  lwyy = cox("Surv(start, time, event)", rows),
  composite = cox("Surv(start, time, either)", rows),
  first_event = cox("Surv(time, either)", rows[rows$start == 0, ]),
  negative_binomial = rbind(summary(counts)$coefficients[-1, 1:2], dispersion = c(1 / counts$theta, NA))
)
for (name in names(fits)) {
  fit <- fits[[name]]
  cat(sprintf("%s %s %.12g %.12g\n", name, rownames(fit), fit[, 1], fit[, 2]), sep = "")
}
