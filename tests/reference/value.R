# Values of regimes in the simulated trials beside this file. `end_of_study` comes from geepack.
# Every other stored number comes from base R and the arithmetic below: SMARTAR and polle are not
# called. polle's own output is in packages.json, and this script stops unless it reproduces that.
# Usage, from this folder: Rscript value.R > value.json
suppressMessages(library(geepack))

# Weighted and replicated regression, where non-responders are randomized again.
end_of_study <- function(data) {
  regimes <- data.frame(a1 = c(1, 1, -1, -1), a2 = c(1, -1, 1, -1))
  rows <- merge(cbind(data, id = seq_len(nrow(data))), regimes, by = NULL)
  rows <- rows[rows$A1 == rows$a1 & (rows$R == 1 | rows$A2 == rows$a2), ]
  rows <- rows[order(rows$id), c("id", "R", "a1", "a2", "Y")]
  fit <- geeglm(Y ~ a1 * a2, gaussian, rows, weights = 4 - 2 * R, id = id)
  report <- function(L) {
    list(estimate = c(L %*% coef(fit)), std_error = sqrt(diag(L %*% fit$geese$vbeta %*% t(L))))
  }
  L <- unname(model.matrix(~ a1 * a2, regimes))
  pairs <- combn(4, 2)
  list(by_regime = report(L), contrasts = report(L[pairs[1, ], ] - L[pairs[2, ], ]))
}

# G-computation from the means of the eight paths, with its delta-method covariance. A response rate
# p among n people has the variance p (1 - p) / (n - ddof): SMARTAR's formula has ddof = 0.
g_computation <- function(data, ddof) {
  regimes <- expand.grid(responders = 0:1, others = 0:1)
  covariance <- matrix(0, 8, 8)
  estimate <- numeric(8)
  for (a1 in 0:1) {
    arm <- data[data$A1 == a1, ]
    p <- mean(arm$R)
    by_path <- function(f) c(tapply(arm$Y, arm[c("A2", "R")], f))
    # Each regime's two paths, among (R, A2) = (0, 0), (0, 1), (1, 0) and (1, 1).
    others <- diag(4)[1 + regimes$others, ]
    responders <- diag(4)[3 + regimes$responders, ]
    shares <- (1 - p) * others + p * responders
    gaps <- (responders - others) %*% by_path(mean)
    at <- 4 * a1 + 1:4
    estimate[at] <- shares %*% by_path(mean)
    covariance[at, at] <- shares %*% diag(by_path(var) / by_path(length)) %*% t(shares) +
      tcrossprod(gaps) * p * (1 - p) / (nrow(arm) - ddof)
  }
  contrasts <- cbind(1, -diag(7))
  list(estimate = estimate, covariance = covariance,
       df = qr(contrasts %*% covariance %*% t(contrasts))$rank)
}

# The doubly robust value of "treat if X1 > 0, and then if X2 > 0.2". `dr_se` takes the four fitted
# models as known, as polle does. `stacked_se` is the sandwich of all five estimating equations.
doubly_robust <- function(data) {
  d1 <- 1 * (data$X1 > 0)
  d2 <- 1 * (data$X2 > 0.2)
  G1 <- model.matrix(~ X1, data)
  G2 <- model.matrix(~ X2, data)
  Q1 <- function(a) model.matrix(~ X1 * A1, transform(data, A1 = a))
  Q2 <- function(a) model.matrix(~ X1 * A1 + X2 * A2, transform(data, A2 = a))
  logistic <- function(X, a) coef(glm(a ~ X - 1, binomial, control = list(epsilon = 1e-14)))
  fitted <- list(g1 = logistic(G1, data$A1), g2 = logistic(G2, data$A2),
                 q2 = qr.solve(Q2(data$A2), data$Y))
  fitted$q1 <- qr.solve(Q1(data$A1), c(Q2(d2) %*% fitted$q2))

  scores <- function(b) {
    p1 <- plogis(c(G1 %*% b$g1))
    p2 <- plogis(c(G2 %*% b$g2))
    q1 <- c(Q1(d1) %*% b$q1)
    q2 <- c(Q2(d2) %*% b$q2)
    w1 <- (data$A1 == d1) / dbinom(data$A1, 1, p1)
    w2 <- w1 * (data$A2 == d2) / dbinom(data$A2, 1, p2)
    list(dr = q1 + w1 * (q2 - q1) + w2 * (data$Y - q2), ipw = w2 * data$Y, or = q1,
         models = cbind(G1 * (data$A1 - p1), G2 * (data$A2 - p2),
                        Q2(data$A2) * c(data$Y - Q2(data$A2) %*% b$q2),
                        Q1(data$A1) * c(q2 - Q1(data$A1) %*% b$q1)))
  }
  at_fit <- scores(fitted)

  theta <- unlist(fitted)
  means <- function(theta) with(scores(relist(theta, fitted)), c(mean(dr), colMeans(models)))
  slopes <- apply(1e-5 * diag(length(theta)), 2, function(step) {
    (means(theta + step) - means(theta - step)) / 2e-5
  })
  stacked <- at_fit$dr - at_fit$models %*% solve(t(slopes[-1, ]), slopes[1, ])

  se <- function(score) sqrt(sum((score - mean(score))^2)) / length(score)
  with(at_fit, list(dr_value = mean(dr), dr_se = se(dr), ipw_value = mean(ipw), ipw_se = se(ipw),
                    or_value = mean(or), stacked_se = se(stacked)))
}

# Each regime's mean, with twice the weight on those who were randomized twice.
weighted_means <- function(data) {
  arms <- sort(unique(data$treatment1))
  mean_of <- function(second, first) {
    agrees <- data$treatment1 == first & (data$rerandomized == 0 | data$treatment2 == second)
    weighted.mean(data$visits, agrees * (1 + data$rerandomized))
  }
  unname(mapply(mean_of, rep(arms, 2), rep(arms, each = 2)))
}

confounded <- doubly_robust(read.csv("sim_confounded.csv"))
polle <- unlist(jsonlite::read_json("packages.json")$doubly_robust$results)
stopifnot(abs(unlist(confounded)[names(polle)] - polle) < 1e-8)

results <- list(
  software = paste("geepack", packageVersion("geepack"), "for end_of_study, and otherwise base",
                   R.version.string),
  end_of_study = end_of_study(read.csv("sim_responders.csv")),
  g_computation = g_computation(read.csv("value_paths.csv"), ddof = 1),
  doubly_robust = confounded["stacked_se"],
  weighted_means = weighted_means(read.csv("value_counts.csv"))
)
cat(jsonlite::toJSON(results, digits = I(15), auto_unbox = TRUE, pretty = TRUE), "\n", sep = "")
