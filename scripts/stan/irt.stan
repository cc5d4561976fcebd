// Centred: each item has hundreds of answers.
data {
  int N, items;
  array[N, items] int y;
}
transformed data {
  array[items, N] int by_item;
  for (item in 1:items) {
    by_item[item] = y[:, item];
  }
}
parameters {
  real mu_b;
  real<lower=0> sigma_a, sigma_b;
  vector[N] theta;
  vector<lower=0>[items] a;
  vector[items] b;
}
model {
  matrix[N, 1] abilities = to_matrix(theta);
  mu_b ~ normal(0, 5);
  sigma_a ~ std_normal();
  sigma_b ~ normal(0, 2);
  theta ~ std_normal();
  a ~ lognormal(0, sigma_a);
  b ~ normal(mu_b, sigma_b);
  for (item in 1:items) {
    by_item[item] ~ bernoulli_logit_glm(abilities, -a[item] * b[item], a[item:item]);
  }
}
