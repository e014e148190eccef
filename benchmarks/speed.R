# The R side of speed.py: prints the seconds that one piece of work takes.
suppressMessages(library(survival))
args <- commandArgs(trailingOnly = TRUE)
n <- as.integer(args[3])
width <- as.integer(args[4])
data <- matrix(readBin(args[2], "double", n * width), n, width)
x <- data[, 1:(width - 2)]
time <- data[, width - 1]
censored <- data[, width]

two_steps <- function(rows) {
  z <- x[rows, ]
  t <- time[rows]
  c <- censored[rows]
  cox <- coxph(Surv(t, c) ~ z)
  base <- basehaz(cox, centered = FALSE)
  before <- c(0, base$hazard)[findInterval(t, base$time, left.open = TRUE) + 1]
  response <- 1 - (1 - c) * exp(before * exp(drop(z %*% coef(cox))))
  design <- cbind(1, z)
  theta <- numeric(ncol(design))
  for (i in 1:25) {
    p <- plogis(drop(design %*% theta))
    step <- solve(crossprod(design, design * (p * (1 - p))), crossprod(design, response - p))
    theta <- theta + drop(step)
    if (max(abs(step)) < 1e-8) break
  }
  theta
}

elapsed <- function(work) min(replicate(3, system.time(work())[["elapsed"]]))
set.seed(1)
if (args[1] == "coxph") {
  cat(elapsed(function() coxph(Surv(time, censored) ~ x)))
} else {
  cat(elapsed(function() for (k in 1:100) try(two_steps(sample(n, replace = TRUE)), TRUE)) / 100)
}
