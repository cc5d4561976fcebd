// `Factorisation::dirichlet_exponential`.
data {
  int rows, columns, factors;
  // A missing cell has a count of 0 and is not present.
  matrix[rows, columns] counts, present;
}
parameters {
  array[rows] simplex[factors] theta;
  matrix<lower=0>[columns, factors] beta;
}
model {
  matrix[rows, factors] loadings;
  for (u in 1:rows) {
    loadings[u] = theta[u]';
  }
  target += (1000 - 1) * sum(log(loadings));
  to_vector(beta) ~ exponential(0.1);
  // The Poisson likelihood, without its constant.
  target += sum(counts .* log(loadings * beta')) - sum(loadings .* (present * beta));
}
