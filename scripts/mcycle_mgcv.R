# Writes examples/data/mcycle-mgcv.csv: mgcv's default curve for each row, and its standard error.
rows <- read.csv("examples/data/mcycle.csv")
curve <- predict(mgcv::gam(accel ~ s(times), data = rows), se.fit = TRUE)
write.csv(signif(as.data.frame(curve), 6), "examples/data/mcycle-mgcv.csv", row.names = FALSE, quote = FALSE)
cat("mgcv", format(packageVersion("mgcv")), "\n")
