# Rssa's side of rssa.py. Arguments: the job, a file of doubles, the rank, and a file for the doubles that result.
suppressMessages(library(Rssa))
arguments <- commandArgs(TRUE)
x <- readBin(arguments[2], "double", file.size(arguments[2]) / 8)
rank <- as.integer(arguments[3])
groups <- list(1:rank)
decompose <- function(solver, ...) ssa(x, neig = rank, svd.method = solver, ...)

least_time <- function(work) {
  times <- c()
  while (sum(times) < 1 && length(times) < 30) {
    start <- Sys.time()
    result <- work()
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  }
  c(min(times), result)
}

modes <- function(solver) {
  s <- decompose(solver)
  parestimate(s, groups = groups, method = "esprit")
  reconstruct(s, groups = groups)[[1]]
}

gaps <- function() {
  s <- ssa(x, L = min(length(x) %/% 4, 120), force.decompose = FALSE)
  igapfill(s, groups = groups, maxiter = 100)
}

conventions <- function() {
  s <- decompose("eigen")
  found <- parestimate(s, groups = groups, method = "esprit")
  c(found$periods, found$moduli, reconstruct(s, groups = groups)[[1]], cadzow(s, rank = rank),
    rforecast(s, groups = groups, len = 10), vforecast(s, groups = groups, len = 10))
}

result <- switch(arguments[1],
  propack = , nutrlan = least_time(function() modes(arguments[1])),
  igapfill = least_time(gaps),
  conventions = conventions())
writeBin(as.double(result), arguments[4])
