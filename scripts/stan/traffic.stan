// BYM2, whose effects are non-centred as it is stated.
data {
  int N, edges;
  array[edges] int node1, node2;
  array[N] int y;
  vector[N] E;
  real scaling_factor;
}
transformed data {
  vector[N] log_exposure = log(E);
}
parameters {
  real beta0;
  real<lower=0> sigma;
  real<lower=0, upper=1> rho;
  vector[N] theta, phi;
}
model {
  real own_sd = sigma * sqrt(1 - rho);
  real field_sd = sigma * sqrt(rho / scaling_factor);
  beta0 ~ std_normal();
  sigma ~ std_normal();
  rho ~ beta(0.5, 0.5);
  theta ~ std_normal();
  target += -0.5 * dot_self(phi[node1] - phi[node2]) - 0.5 * square(sum(phi) / (0.001 * N));
  y ~ poisson_log(log_exposure + beta0 + own_sd * theta + field_sd * phi);
}
