# Correlation within clusters, and offsets, in geepack.
# Usage, from this folder: Rscript trajectories_geepack.R > trajectories_geepack.json
suppressMessages(library(geepack))
control <- geese.control(epsilon = 1e-13, maxit = 200)

# One row per person, regime that they agree with, and observed outcome.
replicate_rows <- function(wide, outcomes) {
  rows <- expand.grid(visit = seq_along(outcomes), a2 = c(1, -1), person = seq_len(nrow(wide)))
  rows <- cbind(rows, wide[rows$person, ])
  rows$y <- as.matrix(wide[outcomes])[cbind(rows$person, rows$visit)]
  rows$w <- 4 - 2 * rows$R
  rows[(rows$R == 1 | rows$A2 == rows$a2) & !is.na(rows$y), ]
}

# `within` gives the correlation of a unit's rows, which is then set to 0 between its copies.
gee <- function(formula, family, rows, unit, within) {
  rows <- rows[order(rows[[unit]]), ]
  rows$id <- rows[[unit]]
  zcor <- unlist(lapply(split(rows, rows$id), function(d) {
    R <- within(d) * outer(d$a2, d$a2, "==")
    R[lower.tri(R)]
  }))
  environment(formula) <- environment()
  fit <- suppressWarnings(geeglm(formula, family, rows, weights = w, id = id, corstr = "fixed",
                                 zcor = zcor, control = control))
  list(estimate = unname(coef(fit)), std_error = sqrt(diag(fit$geese$vbeta)))
}

schools <- read.csv("trajectories_schools.csv")
among <- function(formula, family, outcome) {
  gee(formula, family, replicate_rows(schools, outcome), "site", function(d) 0.3)
}

# With one group per copy of a cluster, geepack estimates the correlation. Its coefficients are then
# right, but not their standard errors.
rows <- replicate_rows(schools, "score")
rows$copy <- 2 * rows$site + (rows$a2 > 0)
rows <- rows[order(rows$copy), ]
free <- geeglm(y ~ A1 + a2 + x, gaussian, rows, weights = w, id = copy, corstr = "exchangeable",
               control = control)

visits <- replicate_rows(read.csv("trajectories_counts.csv"), paste0("Y", 0:3))
visits$time <- c(0, 2, 5, 8)[visits$visit]

results <- list(
  software = paste("geepack", packageVersion("geepack"), "on", R.version.string),
  score = among(y ~ A1 + a2 + x, gaussian, "score"),
  well = among(y ~ A1 + a2 + x, binomial, "well"),
  events = among(y ~ A1 + a2 + x + offset(log(days)), poisson, "events"),
  estimated = list(estimate = unname(coef(free)), rho = unname(free$geese$alpha)),
  visits = gee(y ~ time + x + time:A1 + offset(log(days * (1 + time))), poisson, visits, "person",
               function(d) 0.4^abs(outer(d$visit, d$visit, "-")))
)
cat(jsonlite::toJSON(results, digits = I(15), auto_unbox = TRUE, pretty = TRUE), "\n")
