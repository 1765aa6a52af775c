# Times an installed ncvreg on the arrays that peers.py wrote, and writes back its path.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
rows <- as.integer(arguments[2])
family <- arguments[3]
read <- function(name) readBin(name, "double", file.size(name) / 8)

X <- matrix(read("X"), rows)
y <- if (family == "cox") matrix(read("y"), rows) else read("y")
fold <- read("fold")
options <- list(
  penalty = c(mcp = "MCP", scad = "SCAD", lasso = "lasso")[[arguments[4]]],
  lambda = read("lambda"), eps = as.numeric(arguments[5]),
  # The default limit would cut some paths short. The other two only add diagnostics.
  max.iter = 1e7, convex = FALSE, returnX = FALSE
)
if (family != "cox") options$family <- family
if (length(fold) > 0) options$fold <- fold + 1
solver <- if (length(fold) > 0) ncvreg::cv.ncvreg else if (family == "cox") ncvreg::ncvsurv else ncvreg::ncvreg

seconds <- c()
for (repetition in seq_len(as.integer(arguments[6]))) {
  start <- Sys.time()
  fit <- do.call(solver, c(list(quote(X), quote(y)), options))
  seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
}
beta <- if (length(fold) > 0) fit$fit$beta else fit$beta
writeBin(as.vector(if (family == "cox") rbind(0, beta) else beta), "path")
writeBin(seconds, "seconds")
