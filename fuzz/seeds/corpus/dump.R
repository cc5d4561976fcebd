N <- 2L
y <- c(1.5, NA)
X <- structure(1:6, .Dim = c(2, 3))
z <- integer(2)
