# Times survfit from the table of people to each regime's cumulative incidence with robust standard
# errors. With influence TRUE it also keeps the influence values, which covariances between regimes
# and the errors of the time lost need.
# Usage: Rscript incidence.R table.csv repeats influence. Prints seconds, then incidences at 12.
suppressMessages(library(survival))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
data$cause <- match(data$status, c("relapse", "death"), nomatch = 0)

incidence_at_12 <- function(a1, a2) {
  id <- which(data$A1 == a1)
  again <- !is.na(data$A2[id])
  stays <- id[again & data$A2[id] %in% a2]
  rows <- rbind(
    data.frame(id, start = 0, stop = ifelse(again, data$decision_time[id], data$time[id]),
               cause = data$cause[id] * !again, weight = 2),
    data.frame(id = stays, start = data$decision_time[stays], stop = data$time[stays],
               cause = data$cause[stays], weight = 4)
  )
  fit <- survfit(Surv(start, stop, factor(cause, 0:2)) ~ 1, rows, weights = weight, id = id,
                 robust = TRUE, influence = as.logical(arguments[3]), timefix = FALSE)
  stopifnot(!is.null(fit$std.err))
  fit$pstate[findInterval(12, fit$time), 2]
}

analyse <- function() mapply(incidence_at_12, c(1, 1, -1, -1), c(1, -1, 1, -1))
incidence <- analyse()
seconds <- replicate(as.integer(arguments[2]), sum(system.time(analyse(), gcFirst = FALSE)[1:2]))
cat(format(c(median(seconds), incidence), digits = 15), "\n")
