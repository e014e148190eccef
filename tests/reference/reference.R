# Writes r.json and untied.csv, which the tests read. Run from the project's root:
#     Rscript tests/reference/reference.R
# Needs survival, mets, glmnet and jsonlite; r.json records the versions.
suppressMessages({library(survival); library(mets); library(glmnet)})

colon <- read.csv("curemodels/datasets/colon.csv")
first <- c(trt = "Obs", surgery = "<=20d", sex = "female", obstruction = "no", adherence = "no",
           depth = "submucosa/muscle", nodes = "<=4")
for (name in names(first)) colon[[name]] <- relevel(factor(colon[[name]]), first[[name]])
colon$trt <- factor(colon$trt, c("Obs", "Lev", "Lev+5FU"))
terms <- "trt + surgery + obstruction + adherence + depth + nodes + age"
tight <- coxph.control(eps = 1e-12, toler.chol = 1e-13)
rows <- seq(1, nrow(colon), by = 10)

# Times are whole days, so half a day less puts an event before the censorings that it ties with.
cox <- function(ties, events_first, strata) {
  colon$t <- colon$time - 0.5 * colon$status * events_first
  formula <- paste("Surv(t, 1 - status) ~", terms, if (strata) "+ strata(sex)")
  fit <- coxph(as.formula(formula), colon, ties = ties, control = tight, model = TRUE)
  before <- sapply(rows, function(i) {
    curve <- survfit(fit, newdata = colon[i, ], se.fit = FALSE)
    c(1, curve$surv)[findInterval(colon$time[i], curve$time, left.open = TRUE) + 1]
  })
  zph <- sapply(c("km", "rank", "identity", "log"), simplify = FALSE,
                function(transform) unname(cox.zph(fit, transform)$table[, "chisq"]))
  list(ties = ties, events_first = events_first, strata = strata, coef = unname(coef(fit)),
       se = unname(sqrt(diag(vcov(fit)))), before = before, zph = zph)
}
grid <- expand.grid(ties = c("efron", "breslow"), events_first = c(TRUE, FALSE),
                    strata = c(FALSE, TRUE), stringsAsFactors = FALSE)

parametric <- function(dist) {
  fit <- survreg(Surv(time, 1 - status) ~ trt + age, colon, dist = dist, init = c(8, 0, 0, 0),
                 control = survreg.control(maxiter = 100, rel.tolerance = 1e-12))
  list(coef = unname(-coef(fit) / fit$scale), shape = 1 / fit$scale)
}

set.seed(1)
n <- 400
untied <- data.frame(x1 = rnorm(n), x2 = rbinom(n, 1, 0.5))
latency <- ifelse(runif(n) < plogis(-0.3 + untied$x1 - 0.5 * untied$x2), Inf, runif(n, 0, 3))
censoring <- rexp(n, 0.2)
untied$time <- pmin(latency, censoring)
untied$status <- as.integer(latency <= censoring)
write.csv(untied, "tests/reference/untied.csv", row.names = FALSE)
binomial <- binreg(Event(time, status) ~ x1 + x2, untied, cause = 1, time = 2)

# glmnet scales by the population SD, so it is given columns that are scaled already.
x <- scale(model.matrix(as.formula(paste("~", terms)), colon)[, -1])
lambda <- c(0.05, 0.02, 0.005)
lasso <- glmnet(x, 1 - colon$status, "binomial", lambda = lambda, standardize = FALSE, thresh = 1e-16)

km <- summary(survfit(Surv(time, status) ~ 1, colon, conf.type = "log-log"), c(365, 1000, 2789))

out <- list(
  versions = sapply(c("survival", "mets", "glmnet"), simplify = FALSE,
                    function(p) as.character(packageVersion(p))),
  cox = unname(Map(cox, grid$ties, grid$events_first, grid$strata)),
  weibull = parametric("weibull"), exponential = parametric("exponential"),
  binreg = list(coef = unname(coef(binomial)), se = unname(binomial$se.coef)),
  glmnet = list(alpha = lambda, slopes = unname(t(as.matrix(lasso$beta)))),
  km = list(time = km$time, at_risk = km$n.risk, survival = km$surv, lower = km$lower, upper = km$upper)
)
jsonlite::write_json(out, "tests/reference/r.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
