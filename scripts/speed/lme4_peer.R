# The default fit of lme4, or of glmmTMB where only that has the family, which prints its own CPU seconds:
# Rscript lme4_peer.R FORMULA FAMILY FILE
arguments <- commandArgs(trailingOnly = TRUE)
formula <- as.formula(arguments[1])
family <- arguments[2]
is_lme4 <- family %in% c("gaussian", "bernoulli", "binomial")
suppressMessages(if (is_lme4) library(lme4) else library(glmmTMB))
rows <- read.csv(arguments[3], stringsAsFactors = TRUE)
used <- system.time(gcFirst = FALSE, switch(family,
  gaussian = lmer(formula, rows),
  bernoulli = ,
  binomial = glmer(formula, rows, binomial),
  student = glmmTMB(formula, rows, t_family),
  gamma = glmmTMB(formula, rows, Gamma("log")),
  beta = glmmTMB(formula, rows, beta_family),
  `negative-binomial` = glmmTMB(formula, rows, nbinom2),
  `zero-inflated-poisson` = glmmTMB(formula, rows, poisson, ziformula = ~1),
  stop("neither has this family")
))
cat(used[["user.self"]] + used[["sys.self"]], "\n")
