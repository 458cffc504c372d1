# Rscript spectra.R KIND GIVEN ROWS COLUMNS WINDOW RANK RESULT
# Writes the least time of ssa, reconstruct and wcor over Rssa's solvers, then the w-correlations and the components.
suppressMessages(library(Rssa))
arguments <- commandArgs(TRUE)
sizes <- as.integer(arguments[3:6])
values <- readBin(arguments[2], "double", sizes[1] * sizes[2])
data <- if (sizes[2] > 1) matrix(values, sizes[1], sizes[2], byrow = TRUE) else values
window <- if (arguments[1] == "2d-ssa") rep(sizes[3], 2) else sizes[3]
rank <- sizes[4]

analyse <- function(solver) {
  spectrum <- ssa(data, L = window, neig = rank, kind = arguments[1], svd.method = solver)
  parts <- reconstruct(spectrum, as.list(1:rank))
  c(wcor(spectrum, as.list(1:rank)), unlist(lapply(parts, function(part) if (sizes[2] > 1) t(part) else part)))
}

repeats <- max(1, min(5, 1e5 %/% length(values)))
seconds <- sapply(rep(c("propack", "nutrlan"), repeats), function(solver) system.time(analyse(solver), FALSE)[["elapsed"]])
writeBin(as.double(c(min(seconds), analyse("propack"))), arguments[7])
