// `ArdRegression` with its default priors, on standardised data.
data {
  int rows, columns;
  matrix[rows, columns] x;
  vector[rows] y;
}
parameters {
  real<lower=0> noise;
  vector<lower=0>[columns] alpha;
  vector[columns] weights;
  real level;
}
model {
  real sigma = sqrt(noise);
  noise ~ inv_gamma(1, 1);
  alpha ~ gamma(1, 1);
  weights ~ normal(0, sigma * inv_sqrt(alpha));
  level ~ normal(0, 10);
  y ~ normal_id_glm(x, level, weights, sigma);
}
