# Writes competing.json and competing.csv, which the tests read. Run from the project's root:
#     Rscript tests/reference/competing.R
# Needs survival, mets and jsonlite; competing.json records the versions.
suppressMessages({library(survival); library(mets)})

set.seed(1)
n <- 300
d <- data.frame(x1 = round(rnorm(n), 3), x2 = rbinom(n, 1, 0.5))
cause <- ifelse(runif(n) < plogis(-0.3 + d$x1 - 0.5 * d$x2), 2, 1)
ending <- rexp(n, c(0.8, 0.4)[cause])
censoring <- rexp(n, 0.2)
d$time <- round(pmin(ending, censoring), 7)
d$cause <- cause * (ending <= censoring)
d$w <- round(runif(n, 0.5, 2) * ifelse(d$cause == 1, 1, 3), 2)
d$coarse <- ceiling(4 * d$time) / 4
d$entry <- floor(4 * d$coarse * runif(n) * rbinom(n, 1, 0.5)) / 4
d$id <- seq_len(n)
write.csv(d, "tests/reference/competing.csv", row.names = FALSE)

binomial <- binreg(Event(time, cause) ~ x1 + x2, d, cause = 1, time = 2)
times <- c(0.5, 1, 2, 4)
at <- function(fit) {
  s <- summary(fit, times)
  if (is.null(s$pstate)) return(list(survival = s$surv, se = s$std.err))
  list(survival = 1 - s$pstate[, 2], se = s$std.err[, 2])
}
# The errors of a weighted curve, from the derivative in each subject's weight.
jackknife <- function(curve) {
  slopes <- sapply(seq_len(n), function(i) {
    step <- 1e-5 * d$w * (d$id == i)
    (at(curve(d$w + step))$survival - at(curve(d$w - step))$survival) / 2e-5
  })
  list(survival = at(curve(d$w))$survival, se = sqrt(rowSums(slopes^2)))
}

out <- list(
  versions = sapply(c("survival", "mets"), simplify = FALSE,
                    function(p) as.character(packageVersion(p))),
  binreg = list(coef = unname(coef(binomial)), se = unname(binomial$se.coef)),
  times = times,
  competing = at(survfit(Surv(coarse, factor(cause)) ~ 1, d)),
  entry = at(survfit(Surv(entry, coarse, cause == 1) ~ 1, d)),
  weighted = jackknife(function(v) survfit(Surv(coarse, cause == 1) ~ 1, d, weights = v)),
  all = jackknife(function(v) {
    survfit(Surv(entry, coarse, factor(cause)) ~ 1, d, weights = v, id = id)
  })
)
jsonlite::write_json(out, "tests/reference/competing.json", digits = 12, auto_unbox = TRUE,
                     pretty = TRUE)
