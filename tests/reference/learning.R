# Q-learning written out in base R, on the simulated trials beside this file. Every stored number
# comes from lm() and the arithmetic below: DynTxRegime and qLearn are not called. Their own output
# on two of the trials is in packages.json, and this script stops unless it reproduces that.
# Usage, from this folder: Rscript learning.R > learning.json

# Backward induction. A stage has a treatment and the terms of its model; it may name a reward that
# follows it, and say who was randomized. Whoever was not keeps their outcome, and is counted as "0".
q_learning <- function(data, y, stages) {
  results <- list()
  for (k in rev(seq_along(stages))) {
    stage <- stages[[k]]
    if (!is.null(stage$reward)) y <- y + data[[stage$reward]]
    rows <- if (is.null(stage$randomized)) rep(TRUE, nrow(data)) else stage$randomized
    people <- cbind(data, target = y)[rows, ]
    fit <- lm(reformulate(stage$terms, "target"), people, na.action = na.fail)
    options <- sort(unique(people[[stage$treatment]]))
    q <- sapply(options, function(a) predict(fit, replace(people, stage$treatment, a)))
    y[rows] <- apply(q, 1, max)
    counts <- setNames(as.list(tabulate(apply(q, 1, which.max), length(options))), options)
    if (!all(rows)) counts[["0"]] <- sum(!rows)
    results[[paste0("stage", k)]] <- list(coefficients = as.list(coef(fit)),
                                          recommended_counts = counts, estimated_value = mean(y))
  }
  results
}

# The m of the m-out-of-n bootstrap, from the share of non-responders whose second-stage effect
# cannot be told from 0 at the level 0.001, by the HC1 variance.
resample_size <- function(data) {
  people <- data[data$R == 0, ]
  fit <- lm(Y ~ X1 * A1 + (X2 + A1) * A2, people)
  X <- model.matrix(fit)
  bread <- solve(crossprod(X))
  V <- bread %*% crossprod(X * resid(fit)) %*% bread * nrow(X) / fit$df.residual
  effect <- c("A2", "X2:A2", "A1:A2")
  h <- cbind(1, people$X2, people$A1)
  z <- h %*% coef(fit)[effect] / sqrt(rowSums(h %*% V[effect, effect] * h))
  p <- mean(abs(z) <= qnorm(0.9995))
  m <- function(xi) ceiling(nrow(data)^(1 - p * xi / (1 + xi)))
  list(p_hat = p, m_xi_0.05 = m(0.05), m_xi_0.1 = m(0.1))
}

reproduces <- function(ours, theirs) {
  theirs <- unlist(theirs)
  stopifnot(abs(unlist(ours)[names(theirs)] - theirs) < 1e-10)
}

packages <- jsonlite::read_json("packages.json")
labels <- read.csv("learning_labels.csv")
responders <- read.csv("sim_responders.csv")
three <- read.csv("sim_3stage_3arm.csv")

reproduces(resample_size(responders), packages$resample_size$results)
reproduces(q_learning(three, three$Y3, list(
  list(treatment = "A1", terms = "X1 * A1", reward = "Y1"),
  list(treatment = "A2", terms = "X1 + X2 * A2", reward = "Y2"),
  list(treatment = "A3", terms = "X1 + X2 + X3 * A3")
)), packages$three_stages$results)

results <- list(
  software = paste("lm() in", R.version.string),
  labels = q_learning(labels, with(labels, 100 * (weight0 - weight12) / weight0), list(
    list(treatment = "A1", terms = "smoker + weight0 + (male + age) * A1"),
    list(treatment = "A2", terms = "male + (age + weight4) * A2")
  )),
  responders = q_learning(responders, responders$Y, list(
    list(treatment = "A1", terms = "X1 * A1"),
    list(treatment = "A2", terms = "X1 + (A1 + X2) * A2", randomized = responders$R == 0)
  ))
)
cat(jsonlite::toJSON(results, digits = I(15), auto_unbox = TRUE, pretty = TRUE), "\n", sep = "")
