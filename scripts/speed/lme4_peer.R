# lme4's default fit, which prints its own CPU seconds: Rscript lme4_peer.R FORMULA FAMILY FILE
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
formula <- as.formula(arguments[1])
rows <- read.csv(arguments[3], stringsAsFactors = TRUE)
used <- system.time(gcFirst = FALSE, {
  if (arguments[2] == "gaussian") lmer(formula, rows) else glmer(formula, rows, binomial)
})
cat(used[["user.self"]] + used[["sys.self"]], "\n")
