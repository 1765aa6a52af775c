# Cross-validates ncvreg and glmnet at their defaults, on the arrays that prediction.py wrote.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
family <- arguments[2]
read <- function(name) readBin(name, "double", file.size(name) / 8)
fold <- read("fold") + 1
X <- matrix(read("X"), length(fold))
y <- read("y")
if (family == "cox") y <- matrix(y, nrow(X), dimnames = list(NULL, c("time", "status")))

suppressWarnings({
  lasso <- glmnet::cv.glmnet(X, y, family = family, foldid = fold)
  mcp <- if (family == "cox") {
    ncvreg::cv.ncvsurv(X, y, fold = fold)
  } else {
    ncvreg::cv.ncvreg(X, y, family = family, fold = fold)
  }
})
level <- if (family == "cox") 0
writeBin(c(level, unname(coef(mcp)), level, as.vector(coef(lasso, s = "lambda.min"))), "models")
