data {
  int N;
  vector[N] weight, diam1, diam2, canopy_height, total_height, density, group;
}
transformed data {
  matrix[N, 7] X = [rep_row_vector(1, N), diam1', diam2', canopy_height', total_height', density',
                    group']';
}
parameters {
  vector[7] beta;
  real<lower=0> sigma;
}
model {
  weight ~ normal_id_glm(X, 0, beta, sigma);
}
