// `LogNormalMixture` with its default priors, on standardised rows.
data {
  int rows, columns, components;
  matrix[rows, columns] points;
}
transformed data {
  matrix[columns, rows] values = points';
  matrix[columns, rows] halved_squares = 0.5 * square(values);
}
parameters {
  simplex[components] weights;
  matrix[components, columns] means;
  matrix<lower=1e-3>[components, columns] sds;
}
model {
  matrix[components, columns] precisions = inv_square(sds);
  vector[components] peaks = log(weights)
    - (log(sds) + 0.5 * square(means) .* precisions) * ones_vector(columns);
  matrix[components, rows] terms = (means .* precisions) * values - precisions * halved_squares;
  weights ~ dirichlet(rep_vector(10000, components));
  to_vector(means) ~ normal(0, 0.1);
  to_vector(sds) ~ lognormal(0, 1);
  for (n in 1:rows) {
    target += log_sum_exp(peaks + terms[:, n]);
  }
}
