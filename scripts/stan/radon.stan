// Centred: the counties' sds are well determined, so there is no funnel.
data {
  int N, J;
  array[N] int county;
  vector[N] floor, y;
}
parameters {
  vector[2] mu;
  vector<lower=0>[2] tau;
  real<lower=0> sigma;
  real<lower=-1, upper=1> rho;
  matrix[J, 2] effects;
}
model {
  vector[J] intercepts = effects[:, 1];
  vector[J] slopes = effects[:, 2];
  mu ~ normal(0, 10);
  tau ~ std_normal();
  sigma ~ std_normal();
  // LKJ(2), and the bivariate normal as a marginal and a conditional.
  target += log1m(square(rho));
  intercepts ~ normal(mu[1], tau[1]);
  slopes ~ normal(mu[2] + rho * tau[2] / tau[1] * (intercepts - mu[1]), tau[2] * sqrt(1 - square(rho)));
  y ~ normal(intercepts[county] + slopes[county] .* floor, sigma);
}
