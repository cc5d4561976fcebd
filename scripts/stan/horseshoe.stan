// Non-centred: most coefficients are shrunk far into their funnels.
data {
  int N, columns;
  matrix[N, columns] X;
  vector[N] y;
}
parameters {
  real alpha;
  real<lower=0> sigma, tau;
  vector<lower=0>[columns] lambda;
  vector[columns] z;
}
transformed parameters {
  vector[columns] beta = z .* inv_sqrt(inv_square(tau * lambda) + inv_square(30));
}
model {
  alpha ~ normal(150, 100);
  sigma ~ normal(0, 100);
  tau ~ cauchy(0, 1);
  lambda ~ cauchy(0, 1);
  z ~ std_normal();
  y ~ normal_id_glm(X, alpha, beta, sigma);
}
