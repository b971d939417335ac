# Weighted curves, Cox models and robust score tests by the survival package, on the simulated
# trials beside this file. Usage, from this folder: Rscript survival.R > survival.json
suppressMessages(library(survival))

# One regime's (start, stop] rows. Each stage lists its treatment, time, response and probabilities.
rows_of <- function(data, stages, plan) {
  start <- rep(-1, nrow(data))
  weight <- (data$A1 == plan[[1]]) / stages[[1]]$p[as.character(data$A1)]
  path <- data$A1
  rows <- NULL
  piece <- function(stop, event) data.frame(id = seq_along(stop), unit = data$unit, start, stop, event, weight)
  for (k in seq_along(stages)[-1]) {
    at <- data[[stages[[k]]$time]]
    given <- data[[stages[[k]]$treatment]]
    response <- data[[stages[[k]]$response]]
    due <- response %in% 0 & (at < data$time | (at == data$time & data$event == 0))
    path <- paste(path, response)
    stayed <- ave(as.numeric(!is.na(given)), path, due)
    rows <- rbind(rows, piece(at, 0)[due, ])
    factor <- ifelse(given %in% plan[[k]], 1 / (stages[[k]]$p[as.character(given)] * stayed), 0)
    start[due] <- at[due]
    weight[due] <- (weight * factor)[due]
    path <- paste(path, given)
  }
  rows <- rbind(rows, piece(data$time, data$event))
  rows <- rows[rows$weight > 0 & rows$start < rows$stop, ]
  rows[order(rows$id, rows$start), ]
}

analyse <- function(data, stages, plans, times, horizon, tests) {
  rows <- lapply(plans, function(plan) rows_of(data, stages, plan))
  curves <- lapply(rows, function(own) {
    fit <- survfit(Surv(start, stop, event) ~ 1, own, weights = weight, id = id, influence = TRUE)
    influence <- matrix(0, nrow(data), length(fit$time))
    influence[unique(own$id), ] <- fit$influence.surv
    list(fit = fit, influence = rowsum(influence, data$unit))
  })
  # Survival at a time and the restricted mean are both weighted sums of a curve's steps.
  summarise <- function(loading, constant) {
    parts <- sapply(curves, function(curve) curve$influence %*% loading(curve$fit$time))
    values <- sapply(curves, function(curve) {
      constant(curve$fit$time) + sum(curve$fit$surv * loading(curve$fit$time))
    })
    list(estimate = values, covariance = crossprod(parts))
  }
  cox <- function(which) {
    stacked <- do.call(rbind, lapply(which, function(g) cbind(rows[[g]], regime = g)))
    coxph(Surv(start, stop, event) ~ factor(regime), stacked, weights = weight, cluster = unit,
          ties = "breslow", control = coxph.control(eps = 1e-11, toler.chol = 1e-12))
  }
  all <- cox(seq_along(plans))
  list(
    regimes = sapply(plans, function(plan) sprintf("(%s)", paste(plan, collapse = ", "))),
    survival = lapply(times, function(time) {
      c(time = time, summarise(function(t) seq_along(t) == findInterval(time, t), function(t) 0))
    }),
    restricted_mean = c(horizon = horizon, summarise(
      function(t) diff(pmin(c(t, Inf), horizon)), function(t) t[1]
    )),
    median = sapply(curves, function(curve) unname(quantile(curve$fit, 0.5, conf.int = FALSE))),
    hazard_ratios = list(log_estimate = unname(coef(all)), se_of_log = sqrt(diag(all$var))),
    logrank = lapply(tests, function(which) list(
      regimes = sapply(plans[which], function(plan) sprintf("(%s)", paste(plan, collapse = ", "))),
      chisq = c(cox(which)$rscore), df = length(which) - 1
    ))
  )
}

two <- read.csv("sim_survival.csv")
half <- c("1" = 0.5, "-1" = 0.5)
two_stages <- list(
  list(p = half), list(treatment = "A2", time = "decision_time", response = "R", p = half)
)
three_stages <- list(
  list(p = c(a = 0.6, b = 0.4)),
  list(treatment = "A2", time = "t2", response = "R2", p = c(x = 1, y = 1, z = 1) / 3),
  list(treatment = "A3", time = "t3", response = "R3", p = c("1" = 0.7, "0" = 0.3))
)
three <- function(file) {
  data <- read.csv(file, na.strings = "")
  plans <- list(list("a", "x", 1), list("a", "x", 0), list("a", "z", 1), list("b", "y", 1))
  analyse(cbind(data, unit = data$site), three_stages, plans, c(2, 12), 20, list(1:4, 1:2, 3:4))
}
cat(jsonlite::toJSON(list(
  software = paste(R.version.string, "with survival", packageVersion("survival")),
  sim_survival = analyse(
    cbind(two, unit = two$id), two_stages, list(c(1, 1), c(1, -1), c(-1, 1), c(-1, -1)),
    c(6, 12, 24), 24, list(1:4, 1:2, c(1, 3))
  ),
  survival_stages = three("survival_stages.csv"),
  survival_clusters = three("survival_clusters.csv")
), digits = NA, auto_unbox = TRUE, pretty = TRUE), "\n")
