# Times an installed ncvreg or glmnet on the arrays that peers.py wrote, and writes back its path.
arguments <- as.list(commandArgs(trailingOnly = TRUE))
names(arguments) <- c("folder", "solver", "family", "penalty", "tolerance", "repeats", "rows")
setwd(arguments$folder)
read <- function(name) readBin(name, "double", file.size(name) / 8)
family <- arguments$family
X <- matrix(read("X"), as.integer(arguments$rows))
y <- read("y")
if (family == "cox") y <- matrix(y, nrow(X), dimnames = list(NULL, c("time", "status")))
fold <- read("fold")
validates <- length(fold) > 0
options <- list(lambda = read("lambda"))

if (arguments$solver == "ncvreg") {
  options$penalty <- c(mcp = "MCP", scad = "SCAD", lasso = "lasso")[[arguments$penalty]]
  # The default limit would cut some paths short. The other two only add diagnostics.
  options <- c(options, max.iter = 1e7, convex = FALSE, returnX = FALSE)
  if (arguments$tolerance != "default") options$eps <- as.numeric(arguments$tolerance)
  if (family != "cox") options$family <- family
  if (validates) options$fold <- fold + 1
  solvers <- if (family == "cox") c("ncvsurv", "cv.ncvsurv") else c("ncvreg", "cv.ncvreg")
  path_of <- function(fit) {
    beta <- if (validates) fit$fit$beta else fit$beta
    if (family == "cox") rbind(0, beta) else beta
  }
} else {
  options$family <- family
  if (arguments$tolerance != "default") options$thresh <- as.numeric(arguments$tolerance)
  if (validates) options$foldid <- fold + 1
  solvers <- c("glmnet", "cv.glmnet")
  path_of <- function(fit) {
    beta <- coef(if (validates) fit$glmnet.fit else fit)
    if (family == "multinomial") return(aperm(simplify2array(lapply(beta, as.matrix)), c(3, 1, 2)))
    if (family == "cox") rbind(0, as.matrix(beta)) else as.matrix(beta)
  }
}
solver <- getExportedValue(arguments$solver, solvers[1 + validates])

cat("ready\n")
seconds <- c()
while (length(seconds) < as.integer(arguments$repeats) && sum(seconds) < 2) {
  start <- Sys.time()
  fit <- suppressWarnings(do.call("solver", c(list(quote(X), quote(y)), options)))
  seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
}
writeBin(as.vector(path_of(fit)), "path")
writeBin(seconds, "seconds")
