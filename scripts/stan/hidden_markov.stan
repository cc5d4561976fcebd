data {
  int N, states;
  row_vector[N] y;
  vector[states] centres;
}
parameters {
  row_stochastic_matrix[states, states] transitions;
  ordered[states] mu;
  real<lower=0> sigma;
}
model {
  matrix[states, N] log_emissions;
  for (state in 1:states) {
    log_emissions[state] = square(y - mu[state]) * (-0.5 / square(sigma));
  }
  mu ~ normal(centres, 1);
  sigma ~ lognormal(0, 0.5);
  target += hmm_marginal(log_emissions, transitions, uniform_simplex(states)) - N * log(sigma);
}
