// The colony model of configs/robben.yaml in Stan, with sigma_tilde held. Groups are zero-based; -1 is none.
data {
  int years;
  int intervals;
  vector[years] prey;
  vector[years] log_moulters;
  vector[years] moult_cv;
  vector[years] log_juveniles;
  vector[years] oil_killed;
  vector[years] oil_month;
  vector[years] chicks_oiled;
  int immigration_group[years];
  int transient_group[intervals];
  // Numbers of birds by interval. The first row is old marks, and the second is new ones.
  matrix[2, intervals] seen;
  matrix[2, intervals] missed;
  matrix[2, intervals] vanished;
  real c_hat;
  real held_sigma;
}
transformed data {
  int rate_of[intervals];
  row_vector[intervals] all_seen = seen[1] + seen[2];
  row_vector[intervals] all_missed = missed[1] + missed[2];
  for (j in 1:intervals) rate_of[j] = transient_group[j] + 1;
}
parameters {
  real<lower=0, upper=1> alpha;
  real<lower=0, upper=1> beta;
  real<lower=0, upper=1> gamma;
  real<lower=0, upper=1> delta;
  real<lower=1, upper=10> log_n0;
  real<lower=0, upper=3> decline;
  real<lower=0, upper=1> eta;
  real<lower=0, upper=1> sigma_add;
  vector<lower=-4, upper=10>[max(immigration_group) + 1] log_immigration;
  vector<lower=0.001, upper=0.999>[years - 1] breeding;
  vector<lower=0, upper=1>[intervals] resighting;
  vector<lower=0, upper=5>[max(rate_of)] transient;
  vector<lower=-4.5, upper=4.5>[years] mortality_effect;
}
model {
  vector[years] curve = alpha + (beta - alpha) * inv_logit((gamma - prey) / delta);
  vector[years] mortality = 0.04 + curve .* exp(mortality_effect);
  vector[years] survival = exp(-mortality);
  vector[years] adults;
  vector[years] juveniles;
  vector[intervals] again;
  vector[intervals] loss = transient[rate_of];
  vector[5] birds = exp(log_n0 - decline * [1, 2, 3, 4, 5]');
  real kappa = 100 * eta * (1 - eta) - 1;
  real later = 0;

  birds[5] /= -expm1(-decline);
  for (y in 1:years) {
    real mature = birds[4] + birds[5];
    if (immigration_group[y] >= 0) birds[3] += exp(log_immigration[immigration_group[y] + 1]);
    juveniles[y] = birds[1];
    adults[y] = birds[2] + birds[3] + mature;
    if (oil_killed[y] > 0) {
      survival[y] *= 1 - oil_killed[y] * exp(mortality[y] * oil_month[y] / 12) / (juveniles[y] + adults[y]);
    }
    if (y < years) {
      real chicks = 0.9 * breeding[y] * exp(-mortality[y] / 3) * (1 - chicks_oiled[y]) * mature;
      birds = append_row(chicks, append_row(birds[1:3], mature) * survival[y]);
    }
  }
  target += normal_lpdf(log_moulters | log(0.9 * adults) + log(survival) * (11.0 / 12),
                        sqrt(square(moult_cv) + 0.0025 + square(sigma_add)));
  target += normal_lpdf(log_juveniles | log(juveniles ./ (juveniles + adults)), 0.1);

  mortality_effect ~ normal(0, sqrt(expm1(square(held_sigma ./ curve))));
  breeding ~ beta(eta * kappa, (1 - eta) * kappa);
  target += -1e5 * square(sum(mortality - curve) - 0.04 * years) - 1e5 * square(1.8 * sum(breeding - eta));
  target += -log1p_exp((0.02 - delta) / 0.005);

  // Tags. The first occasion is the model's second year.
  for (back in 1:intervals) {
    int j = intervals + 1 - back;
    later = survival[j + 1] * (resighting[j] + (1 - resighting[j]) * later);
    again[j] = later;
  }
  target += ((all_seen + all_missed) * log(survival[2:(intervals + 1)]) + all_seen * log(resighting)
             + all_missed * log1m(resighting) - (seen[2] + missed[2]) * loss
             + vanished[1] * log1m(again) + vanished[2] * log1m(again .* exp(-loss))) / c_hat;
}
