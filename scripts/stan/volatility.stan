// Non-centred: one return says little about its day's step.
functions {
  vector states(vector shocks, real mu, real phi, real sigma) {
    array[rows(shocks)] real path = to_array_1d(sigma * shocks);
    path[1] /= sqrt(1 - square(phi));
    for (t in 2:size(path)) {
      path[t] = fma(phi, path[t - 1], path[t]);
    }
    return mu + to_vector(path);
  }
}
data {
  int N;
  vector[N] y;
}
transformed data {
  vector[N] squares = square(y);
}
parameters {
  real mu;
  real<lower=-1, upper=1> phi;
  real<lower=0> sigma;
  vector[N] shocks;
}
model {
  vector[N] path = states(shocks, mu, phi, sigma);
  mu ~ normal(0, 5);
  sigma ~ std_normal();
  shocks ~ std_normal();
  target += -0.5 * (sum(path) + dot_product(squares, exp(-path)));
}
generated quantities {
  vector[N] h = states(shocks, mu, phi, sigma);
}
