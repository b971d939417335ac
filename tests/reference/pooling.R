# Writes pooling.json. Run from this folder: Rscript pooling.R
# pooling.csv is make_autism(200, dropout=0.3, selective_dropout=1, random_state=0), to 2 decimals.
suppressMessages({library(mice); library(jsonlite)})
trial <- read.csv("pooling.csv")

# Pooling: a few imputations, each one's fit, and what mice makes of them.
imputed <- mice(trial[c("age", "A1", "Y0", "Y12", "Y24", "Y36")], m = 7, method = "norm",
                seed = 1, printFlag = FALSE)
each <- function(fits) lapply(fits$analyses, function(fit) {
  list(estimate = as.list(coef(fit)), covariance = unname(vcov(fit)), df = df.residual(fit))
})
pooled <- function(fits, ...) {
  result <- pool(fits, ...)
  cbind(summary(result, conf.int = TRUE), fmi = result$pooled$fmi)
}
means <- with(imputed, lm(Y36 ~ 0 + factor(A1) + age))
# The same model, coded so that the difference between the arms is a coefficient.
difference <- with(imputed, lm(Y36 ~ factor(A1) + age))
logistic <- with(imputed, glm(I(Y36 > 50) ~ factor(A1), family = binomial))

# Imputation: one sweep in time order, with a mean for each treatment path.
paths <- transform(trial, R = factor(R), second = ifelse(A1 == 1 & R == 0, A2, 0))
paths <- paths[c("age", "Y0", "A1", "Y12", "R", "second", "Y24", "Y36")]
paths$both <- ifelse(paths$A1 == 1, trial$R, 0)
paths <- paths[c(1:5, 9, 6:8)]
mice.impute.design <- function(y, ry, x, wy = !ry, ...) {
  ifelse(x[wy, "A1"] == 1 & x[wy, "both"] == 0, sample(c(-1, 1), sum(wy), replace = TRUE), 0)
}
swept <- mice(paths, m = 500, maxit = 1, seed = 2, printFlag = FALSE, eps = 0,
              method = c("", "", "", "norm", "logreg", "~I((A1 == 1) * (R == 1))", "design",
                         "norm", "norm"),
              predictorMatrix = structure(1 * lower.tri(diag(9)),
                                          dimnames = list(names(paths), names(paths))))
visit_means <- sapply(complete(swept, "all"), function(d) colMeans(d[c("Y12", "Y24", "Y36")]))

write_json(list(
  software = paste(R.version.string, "with mice", packageVersion("mice")),
  linear = list(fits = each(means), pooled = pooled(means), difference = pooled(difference),
                large_sample = pooled(means, dfcom = Inf)),
  logistic = list(fits = each(logistic), pooled = pooled(logistic)),
  sweep = list(m = swept$m, mean = rowMeans(visit_means), sd = apply(visit_means, 1, sd))
), "pooling.json", digits = NA, auto_unbox = TRUE)
