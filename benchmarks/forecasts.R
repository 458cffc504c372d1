# Rscript forecasts.R JOB GIVEN PERIOD HORIZON RESULT ORIGIN...
# "rivals" writes, for each origin, automatic ETS and then Rssa's vector forecast at each rank. "arima" writes a time.
suppressMessages({library(forecast); library(Rssa)})
arguments <- commandArgs(TRUE)
values <- readBin(arguments[2], "double", file.size(arguments[2]) / 8)
period <- as.numeric(arguments[3])
horizon <- as.integer(arguments[4])
ranks <- 30

rivals <- function(origin) {
  past <- ts(values[1:origin], frequency = period)
  smoothed <- forecast(past, h = horizon)$mean  # ETS, after STL if the period is over 24
  window <- min(origin %/% 2, 400)
  spectrum <- ssa(as.numeric(past), L = window, svd.method = "svd")
  continued <- sapply(1:ranks, function(rank) {
    if (rank >= window) rep(NA, horizon) else vforecast(spectrum, list(1:rank), len = horizon, only.new = TRUE)
  })
  c(smoothed, continued)
}

result <- if (arguments[1] == "arima") {
  system.time(forecast(auto.arima(ts(values, frequency = period)), h = horizon))[["elapsed"]]
} else {
  sapply(as.integer(arguments[-(1:5)]), rivals)
}
writeBin(as.double(result), arguments[5])
