# Times a weighted and replicated analysis in geepack, from the wide table to the standard errors.
# Usage: Rscript geepack.R table.csv repeats. Prints seconds, four means and their standard errors.
suppressMessages(library(geepack))
arguments <- commandArgs(trailingOnly = TRUE)
wide <- read.csv(arguments[1])
times <- c(0, 12, 24, 36)

columns <- function(time, a1, a2) {
  time <- rep_len(time, length(a1))
  s1 <- pmin(time, 12)
  s2 <- pmax(time - 12, 0)
  cbind(1, s1, s1 * a1, s2, s2 * a1, s2 * a2, s2 * a1 * a2)
}

analyse <- function() {
  person <- rep(seq_len(nrow(wide)), 1 + wide$R)
  a2 <- ifelse(wide$R[person] == 1, ifelse(duplicated(person), -1, 1), wide$A2[person])
  id <- rep(person, each = 4)
  x <- cbind(columns(rep(times, length(person)), wide$A1[id], rep(a2, each = 4)),
             wide$age[id] - mean(wide$age))
  y <- as.vector(t(as.matrix(wide[person, paste0("Y", times)])))
  block <- 0.6^abs(outer(1:4, 1:4, "-"))
  pair <- kronecker(diag(2), block)
  zcor <- unlist(list(block[lower.tri(block)], pair[lower.tri(pair)])[1 + wide$R])
  fit <- geeglm(y ~ x - 1, id = id, weights = 4 - 2 * wide$R[id], corstr = "fixed", zcor = zcor)
  at <- cbind(columns(36, c(1, 1, -1, -1), c(1, -1, 1, -1)), 0)
  c(at %*% coef(fit), sqrt(diag(at %*% fit$geese$vbeta %*% t(at))))
}

seconds <- replicate(as.integer(arguments[2]), {
  begun <- Sys.time()
  answer <<- analyse()
  as.numeric(Sys.time() - begun, units = "secs")
})
cat(format(c(median(seconds), answer), digits = 17))
