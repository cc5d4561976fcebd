// A regression with an intercept, at most one group term of one or two columns, and one of these families:
// 1 Gaussian, 2 Student, 3 Bernoulli, 4 binomial, 5 negative binomial, 6 zero-inflated Poisson, 7 gamma,
// 8 beta, 9 Weibull, 10 ordinal, 11 categorical.
data {
  int family, N, columns, categories, width, levels;
  matrix[N, columns] x;
  array[width] vector[N] z;
  array[N] int level_of_row;
  vector[N] y, companions;
  real coefficient_sd, scale;
  // Of the family's further parameter, or of the correlation.
  array[2] real further_prior;
}
transformed data {
  row_vector[columns] means = rep_row_vector(1.0 / N, N) * x;
  matrix[N, columns] deviations = x - rep_matrix(means, N);
  array[N] int counts = to_int(to_array_1d(y + (family >= 10)));
  array[N] int trials = to_int(to_array_1d(companions));
  vector[N] log_y = log(y);
  int predictors = family == 11 ? categories - 1 : 1;
  int cut_count = family == 10 ? categories - 1 : 0;
  int intercepts = family == 10 ? 0 : predictors;
  int has_further = family == 2 || family == 5 || (family >= 7 && family <= 9);
  int zeros = 0;
  for (n in 1:N) {
    zeros += y[n] == 0;
  }
  array[N] int ascending = sort_indices_asc(y);
}
parameters {
  row_vector[intercepts] level;
  matrix[columns, predictors] slopes;
  ordered[cut_count] centred_cuts;
  vector<lower=0>[family <= 2] sigma;
  vector<lower=0>[has_further] further;
  vector<lower=0, upper=1>[family == 6] zero;
  vector<lower=0>[width] sds;
  vector<lower=0, upper=1>[width == 2] share;
  array[width] vector[levels] raw;
}
transformed parameters {
  array[width] vector[levels] effects;
  if (width > 0) {
    effects[1] = sds[1] * raw[1];
  }
  if (width == 2) {
    real correlation = 2 * share[1] - 1;
    effects[2] = (sds[2] * correlation) * raw[1] + (sds[2] * sqrt(1 - square(correlation))) * raw[2];
  }
}
model {
  row_vector[predictors] at_means = means * slopes;
  if (family == 10) {
    target += normal_lupdf(centred_cuts + at_means[1] | 0, coefficient_sd);
  } else {
    target += normal_lupdf(level - at_means | 0, coefficient_sd);
  }
  to_vector(slopes) ~ normal(0, coefficient_sd);
  sigma ~ normal(0, scale);
  sds ~ normal(0, scale);
  further ~ gamma(further_prior[1], further_prior[2]);
  zero ~ beta(further_prior[1], further_prior[2]);
  share ~ beta(further_prior[1], further_prior[2]);

  if (family == 11) {
    counts ~ categorical_logit_glm(deviations, append_row(0, level'), append_col(zeros_vector(columns), slopes));
  } else {
    vector[columns] b = slopes[:, 1];
    vector[N] known = rep_vector(family == 10 ? 0 : level[1], N);
    for (k in 1:width) {
      raw[k] ~ std_normal();
      known += k == 1 ? effects[k][level_of_row] : effects[k][level_of_row] .* z[k];
    }
    if (family == 1) {
      y ~ normal_id_glm(deviations, known, b, sigma[1]);
    } else if (family == 3) {
      counts ~ bernoulli_logit_glm(deviations, known, b);
    } else if (family == 4) {
      counts ~ binomial_logit_glm(trials, deviations, known, b);
    } else if (family == 5) {
      counts ~ neg_binomial_2_log_glm(deviations, known, b, further[1]);
    } else {
      vector[N] eta = known + deviations * b;
      if (family == 2) {
        y ~ student_t(further[1], eta, sigma[1]);
      } else if (family == 6) {
        target += sum(log(zero[1] + (1 - zero[1]) * exp(-exp(eta[ascending[:zeros]]))));
        target += (N - zeros) * log1m(zero[1]);
        target += poisson_log_lupmf(counts[ascending[zeros + 1:]] | eta[ascending[zeros + 1:]]);
      } else if (family == 7) {
        y ~ gamma(further[1], further[1] * exp(-eta));
      } else if (family == 8) {
        y ~ beta_proportion(inv_logit(eta), further[1]);
      } else if (family == 9) {
        vector[N] log_hazards = further[1] * (log_y - eta);
        target += dot_product(companions, log_hazards) + sum(companions) * log(further[1]) - sum(exp(log_hazards));
      } else {
        counts ~ ordered_logistic(eta, centred_cuts);
      }
    }
  }
}
generated quantities {
  vector[intercepts + columns * predictors + cut_count + (family <= 2) + has_further + (family == 6)
         + width + (width == 2) + width * levels] reported;
  {
    row_vector[predictors] at_means = means * slopes;
    matrix[levels, width] by_column;
    for (k in 1:width) {
      by_column[:, k] = effects[k];
    }
    vector[intercepts + columns * predictors + cut_count] first;
    if (family == 10) {
      first = append_row(slopes[:, 1], centred_cuts + at_means[1]);
    } else {
      first = to_vector(append_row(level - at_means, slopes));
    }
    reported = append_row(append_row(append_row(first, sigma), append_row(further, zero)),
                          append_row(append_row(sds, 2 * share - 1), to_vector(by_column)));
  }
}
