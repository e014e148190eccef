# Writes reference.json: weighted Cox fits, whole and by period, on seeded data with tied times.
# Run from the root of the repository: Rscript tests/censoring/reference.R
library(survival)
set.seed(1)
n <- 150
d <- data.frame(x = round(rnorm(n), 2), z = rbinom(n, 1, 0.5), site = rep(1:2, n / 2))
d$w <- round(runif(n, 0.3, 3), 1)
end <- ifelse(runif(n) < 0.5, Inf, sample(8, n, TRUE))
leave <- pmin(ceiling(rexp(n, 0.1 * exp(0.5 * d$x))), 12)
d$time <- pmin(end, leave)
d$status <- as.integer(end <= leave & runif(n) < 0.7)
d$competing <- as.integer(end <= leave & !d$status)
# Events of either kind leave just before the censorings that they tie with.
d$censored <- as.integer(end > leave)
d$stop <- d$time - 0.5 * (1 - d$censored)

numbers <- function(x) paste0("[", paste(format(x, digits = 15), collapse = ", "), "]")
entries <- function(x) paste0('"', names(x), '": ', x, collapse = ",\n")
record <- function(x) paste0("{", entries(sapply(x, numbers)), "}")

fit <- function(ties, cuts) {
  ends <- c(0, cuts, Inf)
  coef <- se <- NULL
  hazard <- numeric(n)
  for (k in seq_len(length(ends) - 1)) {
    part <- transform(d, censored = censored * (time > ends[k] & time <= ends[k + 1]))
    cox <- coxph(Surv(stop, censored) ~ x + z + strata(site), part, weights = w, ties = ties,
                 robust = TRUE, control = coxph.control(eps = 1e-11))
    coef <- c(coef, coef(cox))
    se <- c(se, sqrt(diag(vcov(cox))))
    for (i in 1:n) {
      curve <- survfit(cox, d[i, ], se.fit = FALSE)
      hazard[i] <- hazard[i] + max(0, curve$cumhaz[curve$time < d$time[i]])
    }
  }
  record(list(coef = coef, se = se, before = round(exp(-hazard), 10)))
}

fits <- c(
  data = record(d[c("time", "status", "competing", "x", "z", "site", "w")]),
  efron = fit("efron", NULL), breslow = fit("breslow", NULL),
  efron_periods = fit("efron", c(3, 7)), breslow_periods = fit("breslow", c(3, 7))
)
writeLines(paste0("{", entries(fits), "}"), "tests/censoring/reference.json")
