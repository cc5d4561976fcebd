# lme4's estimates for the epil example: Rscript scripts/epil_glmer.R > examples/data/epil-glmer.csv
suppressMessages(library(lme4))
epil <- read.csv("examples/data/epil.csv")
fit <- glmer(y ~ lbase * trt + lage + V4 + (1 | subject), epil, poisson,
             control = glmerControl(optimizer = "bobyqa"))
table <- coef(summary(fit))
cat("name,estimate,error\n")
cat(sprintf("%s,%.5f,%.5f\n", rownames(table), table[, 1], table[, 2]), sep = "")
cat(sprintf("sd(subject),%.5f,NaN\n", sqrt(VarCorr(fit)$subject[1])))
