# Weighted and replicated fits with sampling weights, by geepack.
# Run in this folder: Rscript trajectories_weighted.R
library(geepack)

people <- read.csv("trajectories_binary.csv")
people$id <- seq_len(nrow(people))
people$s <- exp(people$x / 2)
people$centred <- people$x - weighted.mean(people$x, people$s)
times <- c(0, 2, 5, 8)

rows <- merge(people, expand.grid(visit = 1:4, a2 = c(1, -1)))
rows <- rows[is.na(rows$A2) | rows$A2 == rows$a2, ]
rows$y <- as.matrix(rows[paste0("Y", 0:3)])[cbind(seq_len(nrow(rows)), rows$visit)]
rows <- rows[!is.na(rows$y), ]
rows <- rows[order(rows$id, rows$a2, rows$visit), ]
rows$w <- rows$s * ifelse(is.na(rows$A2), 2, 4)
rows$s1 <- pmin(times[rows$visit], 2)
rows$s2 <- pmax(times[rows$visit] - 2, 0)

# An AR(1) correlation of 0.4 within a copy, and none between copies.
zcor <- unlist(lapply(split(rows, rows$id), function(own) {
  within <- 0.4^abs(outer(own$visit, own$visit, "-")) * outer(own$a2, own$a2, "==")
  within[lower.tri(within)]
}))

fit <- function(family) {
  model <- suppressWarnings(geeglm(
    y ~ s1 + I(s1 * A1) + s2 + I(s2 * A1) + I(s2 * a2) + I(s2 * A1 * a2) + centred,
    family = family, data = rows, weights = w, id = id, corstr = "fixed", zcor = zcor,
    control = geese.control(epsilon = 1e-12, maxit = 100)
  ))
  list(estimate = unname(coef(model)), std_error = sqrt(diag(model$geese$vbeta)))
}

results <- list(gaussian = fit(gaussian), binomial = fit(binomial))
jsonlite::write_json(results, "trajectories_weighted.json", digits = NA, pretty = TRUE)
