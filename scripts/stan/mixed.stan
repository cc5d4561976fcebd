// A regression with an intercept and crossed group effects.
data {
  int<lower=1, upper=3> family; // Gaussian, Poisson, binomial
  int rows, columns, groups, levels;
  matrix[rows, columns] x;
  vector[rows] y, trials;
  array[groups, rows] int level_of_row;
  array[levels] int group_of_level;
  real coefficient_sd, scale;
  int uniform_scales, centred;
}
transformed data {
  row_vector[columns] means = rep_row_vector(1.0 / rows, rows) * x;
  matrix[rows, columns] deviations = x - rep_matrix(means, rows);
  array[rows] int counts = to_int(to_array_1d(y));
  array[rows] int totals = to_int(to_array_1d(trials));
  int is_binary = max(totals) == 1;
  real largest_sd = uniform_scales ? scale : positive_infinity();
  // The indicators of the levels, as a sparse matrix.
  vector[rows * groups] ones = ones_vector(rows * groups);
  array[rows * groups] int positions;
  array[rows + 1] int starts = linspaced_int_array(rows + 1, 1, rows * groups + 1);
  for (n in 1:rows) {
    positions[starts[n]:starts[n + 1] - 1] = level_of_row[:, n];
  }
}
parameters {
  real level;
  vector[columns] slopes;
  vector<lower=0, upper=largest_sd>[groups] sds;
  vector<lower=0>[family == 1] sigma;
  vector[levels] raw;
}
model {
  vector[levels] scales = sds[group_of_level];
  vector[rows] offsets;
  if (centred) {
    raw ~ normal(0, scales);
    offsets = level + csr_matrix_times_vector(rows, levels, ones, positions, starts, raw);
  } else {
    raw ~ std_normal();
    offsets = level + csr_matrix_times_vector(rows, levels, ones, positions, starts, scales .* raw);
  }
  target += normal_lupdf(level - means * slopes | 0, coefficient_sd);
  slopes ~ normal(0, coefficient_sd);
  if (!uniform_scales) {
    sds ~ normal(0, scale);
    sigma ~ normal(0, scale);
  }
  if (family == 1) {
    y ~ normal_id_glm(deviations, offsets, slopes, sigma[1]);
  } else if (family == 2) {
    counts ~ poisson_log_glm(deviations, offsets, slopes);
  } else if (is_binary) {
    counts ~ bernoulli_logit_glm(deviations, offsets, slopes);
  } else {
    counts ~ binomial_logit_glm(totals, deviations, offsets, slopes);
  }
}
generated quantities {
  vector[columns + 1] coefficients = append_row(level - means * slopes, slopes);
  vector[levels] effects = centred ? raw : sds[group_of_level] .* raw;
}
