# Weighted and replicated analyses in geepack and clubSandwich, of the simulated trials beside this
# file. Usage, from this folder: Rscript trajectories.R > trajectories.json
suppressMessages({library(geepack); library(clubSandwich); library(splines)})
control <- geese.control(epsilon = 1e-13, maxit = 200)

# One row per person, regime that they agree with, and observed visit.
replicate_rows <- function(wide, regimes, agrees, outcomes) {
  rows <- expand.grid(visit = seq_along(outcomes), regime = seq_len(nrow(regimes)),
                      person = seq_len(nrow(wide)))
  rows <- cbind(rows, regimes[rows$regime, ], wide[rows$person, ])
  rows$y <- as.matrix(wide[outcomes])[cbind(rows$person, rows$visit)]
  rows$copy <- paste(rows$person, rows$regime)
  rows[agrees(rows) & !is.na(rows$y), ]
}

prototypical <- function(wide, times = matrix(c(0, 2, 5, 8), nrow(wide), 4, byrow = TRUE)) {
  wide$x <- wide$x - mean(wide$x)
  regimes <- data.frame(a1 = c(1, 1, -1, -1), a2 = c(1, -1, 1, -1))
  agrees <- function(d) d$A1 == d$a1 & (d$R == 1 | d$A2 == d$a2)
  rows <- replicate_rows(wide, regimes, agrees, paste0("Y", 0:3))
  rows$time <- times[cbind(rows$person, rows$visit)]
  rows$w <- 4 - 2 * rows$R
  s1 <- pmin(rows$time, 2)
  s2 <- pmax(rows$time - 2, 0)
  rows$X <- with(rows, cbind(1, s1, s1 * a1, s2, s2 * a1, s2 * a2, s2 * a1 * a2, x))
  rows
}

# The working correlation of some rows: rho^lag within a copy, and 0 between copies.
correlation <- function(d, rho, lag) outer(d$copy, d$copy, "==") * rho^abs(outer(d[[lag]], d[[lag]], "-"))

gee <- function(rows, unit, rho, lag = "visit", family = gaussian) {
  rows <- rows[order(rows[[unit]]), ]
  rows$id <- rows[[unit]]
  zcor <- unlist(lapply(split(rows, rows$id), function(d) {
    R <- correlation(d, rho, lag)
    R[lower.tri(R)]
  }))
  fit <- suppressWarnings(geeglm(y ~ X - 1, family, rows, weights = w, id = id, corstr = "fixed",
                                 zcor = zcor, control = control))
  list(estimate = unname(coef(fit)), covariance = unname(fit$geese$vbeta))
}

report <- function(fit, L = diag(length(fit$estimate))) {
  list(estimate = c(L %*% fit$estimate), std_error = sqrt(diag(L %*% fit$covariance %*% t(L))))
}

# clubSandwich on the least squares fit to rows from which the working correlation is removed.
small_sample <- function(rows, unit, rho) {
  root <- solve(t(chol(correlation(rows, rho, "visit"))))
  X <- unname(root %*% rows$X)
  y <- c(root %*% rows$y)
  fit <- lm(y ~ X - 1, weights = rows$w)
  last <- cbind(1, 2, 2 * c(1, 1, -1, -1), 6, 6 * c(1, 1, -1, -1), 6 * c(1, -1, 1, -1),
                6 * c(1, -1, -1, 1), 0)
  sapply(c("CR2", "CR3"), simplify = FALSE, function(type) {
    V <- vcovCR(fit, cluster = rows[[unit]], type = type)
    each <- coef_test(fit, V)
    joint <- Wald_test(fit, constraints = sweep(last[-1, ], 2, last[1, ]), vcov = V, test = "HTZ")
    list(estimate = each$beta, std_error = each$SE, df = each$df_Satt,
         test_equal = list(statistic = joint$Fstat, df_denominator = joint$df_denom,
                           p_value = joint$p_val))
  })
}

# The splines of Lu et al.'s appendix D, with a free curve for each group in each piece.
extend <- function(wide) {
  regimes <- expand.grid(nr = c("NTX", "placebo"), r = c("TDM", "UC"),
                         a1 = c("lenient", "stringent"), stringsAsFactors = FALSE)
  columns <- function(time, regime) {
    piece <- function(from, to, knots, group) {
      basis <- bs(pmin(pmax(time, from), to), knots = knots, degree = 2, Boundary.knots = c(from, to))
      do.call(cbind, lapply(unique(group), function(g) basis * (group[regime] == g)))
    }
    cbind(1, piece(0, 2, NULL, regimes$a1), piece(2, 8, 5, paste(regimes$a1, regimes$nr)),
          piece(8, 16, 12, 1:8))
  }
  agrees <- function(d) d$A1 == d$a1 & d$A2 == ifelse(d$R == 1, d$r, d$nr)
  rows <- replicate_rows(wide, regimes, agrees, paste0("Y", 0:16))
  rows$w <- 4
  rows$X <- cbind(columns(rows$visit - 1, rows$regime), rows$age - mean(wide$age))
  fit <- gee(rows, "person", 0.7)
  simpson <- c(1, rep(c(4, 2), 15), 4, 1) / 6
  areas <- t(sapply(1:8, function(r) c(simpson %*% columns(0:32 / 2, rep(r, 33)), 0)))
  list(auc = report(fit, areas), mean_at_6.5 = report(fit, cbind(columns(rep(6.5, 8), 1:8), 0)))
}

sites <- read.csv("trajectories_clusters.csv")
binary <- read.csv("trajectories_binary.csv")
own_times <- prototypical(sites, as.matrix(sites[paste0("t", 0:3)]))
results <- list(
  software = paste("geepack", packageVersion("geepack"), "and clubSandwich",
                   packageVersion("clubSandwich"), "on", R.version.string),
  binary = report(gee(prototypical(binary), "person", 0.4, family = binomial)),
  clusters = c(list(sandwich = report(gee(prototypical(sites), "site", 0.5))),
               small_sample(prototypical(sites), "site", 0.5)),
  people = small_sample(prototypical(sites), "person", 0.5),
  own_times = report(gee(own_times, "person", 0.8, lag = "time")),
  splines = extend(read.csv("trajectories_extend.csv"))
)
cat(jsonlite::toJSON(results, digits = I(15), auto_unbox = TRUE, pretty = TRUE), "\n")
