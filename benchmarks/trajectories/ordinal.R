# The saturated proportional odds model in geepack, on the stacked indicators of the cuts.
# Usage: Rscript ordinal.R ratings.csv
suppressMessages(library(geepack))
people <- read.csv(commandArgs(TRUE)[1])

stacked <- function() {
  rows <- expand.grid(cut = 1:4, visit = 1:2, a2 = c(1, -1), id = seq_len(nrow(people)))
  rows <- cbind(rows, people[rows$id, c("x", "A1", "R", "A2")])
  rows$y <- 1 * (as.matrix(people[c("Y8", "Y16")])[cbind(rows$id, rows$visit)] >= rows$cut)
  rows <- rows[rows$R == 1 | rows$A2 == rows$a2, ]
  transform(rows, w = 4 - 2 * R, cell = factor(4 * (visit - 1) + cut), late = visit - 1)
}

fit <- function(rows, intercepts) {
  one <- exp(-abs(outer(intercepts, intercepts, "-")) / 2) * (diag(2) %x% matrix(1, 4, 4))
  below <- lapply(list(one, diag(2) %x% one), function(m) m[lower.tri(m)])
  suppressWarnings(geeglm(
    y ~ 0 + cell + I((1 - late) * A1) + I(late * A1) + I(late * a2) + I(late * A1 * a2) + x,
    binomial, rows, weights = w, id = id, corstr = "fixed", zcor = unlist(below[people$R + 1]),
    control = geese.control(epsilon = 1e-8)
  ))
}

settle <- function() {
  rows <- stacked()
  intercepts <- qlogis(as.vector(tapply(rows$y, rows$cell, mean)))
  repeat {
    model <- fit(rows, intercepts)
    moved <- max(abs(coef(model)[1:8] - intercepts))
    intercepts <- coef(model)[1:8]
    if (moved < 1e-8) return(model)
  }
}

seconds <- function(job, repeats) min(replicate(repeats, sum(system.time(job())[1:2])))
model <- settle()
cat(jsonlite::toJSON(list(
  settled = seconds(settle, 3),
  single = seconds(function() fit(stacked(), coef(model)[1:8]), 5),
  answer = 2 * c(coef(model)[[10]], sqrt(model$geese$vbeta[10, 10]))
), auto_unbox = TRUE, digits = NA))
