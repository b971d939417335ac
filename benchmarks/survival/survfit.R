# Times survfit with robust influence values, from the table of people to each regime's curve with
# standard errors and the covariance of survival at 12 months.
# Usage: Rscript survival_survfit.R table.csv repeats. Prints seconds, then that covariance.
suppressMessages(library(survival))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])

influence_at_12 <- function(a1, a2) {
  id <- which(data$A1 == a1)
  again <- !is.na(data$A2[id])
  stays <- id[again & data$A2[id] %in% a2]
  rows <- rbind(
    data.frame(id, start = 0, stop = ifelse(again, data$decision_time[id], data$time[id]),
               event = data$event[id] * !again, weight = 2),
    data.frame(id = stays, start = data$decision_time[stays], stop = data$time[stays],
               event = data$event[stays], weight = 4)
  )
  fit <- survfit(Surv(start, stop, event) ~ 1, rows, weights = weight, id = id, robust = TRUE,
                 influence = TRUE, timefix = FALSE)
  replace(numeric(nrow(data)), id, fit$influence.surv[, findInterval(12, fit$time)])
}

analyse <- function() crossprod(mapply(influence_at_12, c(1, 1, -1, -1), c(1, -1, 1, -1)))
covariance <- analyse()
seconds <- replicate(as.integer(arguments[2]), sum(system.time(analyse(), gcFirst = FALSE)[1:2]))
cat(format(c(median(seconds), covariance), digits = 15), "\n")
