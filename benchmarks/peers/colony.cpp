// The colony model of configs/robben.yaml in TMB. Indices from R are zero-based; -1 means no group.
#include <TMB.hpp>

template <class Type>
Type kernel(Type residual, Type sd) {
  return log(sd) + 0.5 * residual * residual / (sd * sd);
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(prey);
  DATA_VECTOR(log_moulters);
  DATA_VECTOR(moult_cv);
  DATA_VECTOR(log_juveniles);
  DATA_VECTOR(oil_killed);
  DATA_VECTOR(oil_month);
  DATA_VECTOR(chicks_oiled);
  DATA_IVECTOR(immigration_group);
  DATA_IVECTOR(transient_group);
  DATA_MATRIX(first_releases);  // m-arrays, with a last column for birds never seen again
  DATA_MATRIX(later_releases);
  DATA_SCALAR(c_hat);

  PARAMETER(sigma_tilde);
  PARAMETER(alpha);
  PARAMETER(beta);
  PARAMETER(gamma);
  PARAMETER(delta);
  PARAMETER(log_n0);
  PARAMETER(decline);
  PARAMETER(eta);
  PARAMETER(sigma_add);
  PARAMETER_VECTOR(log_immigration);
  PARAMETER_VECTOR(breeding);
  PARAMETER_VECTOR(resighting);
  PARAMETER_VECTOR(transient);
  PARAMETER_VECTOR(mortality_effect);

  const int years = prey.size(), intervals = resighting.size();
  Type objective = log(1 + exp((0.02 - delta) / 0.005));

  // Mortality, its prior and its balance.
  vector<Type> mortality(years), survival(years);
  Type imbalance = 0;
  for (int y = 0; y < years; y++) {
    Type curve = alpha + (beta - alpha) / (1 + exp((prey(y) - gamma) / delta));
    Type excess = curve * exp(mortality_effect(y)), ratio = sigma_tilde / curve;
    mortality(y) = 0.04 + excess;
    imbalance += excess - curve;
    objective += kernel(mortality_effect(y), sqrt(exp(ratio * ratio) - 1));
  }
  objective += 1e5 * imbalance * imbalance;

  // Breeding success, its prior and its balance.
  Type kappa = 100 * eta * (1 - eta) - 1, surplus = 1.8 * (breeding - eta).sum();
  objective += 1e5 * surplus * surplus - dbeta(breeding, eta * kappa, (1 - eta) * kappa, true).sum();

  // The colony and its counts.
  vector<Type> birds(5);
  for (int age = 1; age <= 5; age++) birds(age - 1) = exp(log_n0 - age * decline);
  birds(4) /= 1 - exp(-decline);
  for (int y = 0; y < years; y++) {
    if (immigration_group(y) >= 0) birds(2) += exp(log_immigration(immigration_group(y)));
    Type all = birds.sum(), mature = birds(3) + birds(4);
    survival(y) = exp(-mortality(y));
    if (oil_killed(y) > 0) survival(y) *= 1 - oil_killed(y) * exp(mortality(y) * oil_month(y) / 12) / all;
    Type sd = sqrt(moult_cv(y) * moult_cv(y) + 0.0025 + sigma_add * sigma_add);
    objective += kernel(log_moulters(y) - log(0.9 * (all - birds(0))) - log(survival(y)) * 11 / 12, sd);
    objective += kernel(log_juveniles(y) - log(birds(0) / all), Type(0.1));
    if (y + 1 < years) {
      birds(4) = mature * survival(y);
      for (int at = 3; at > 0; at--) birds(at) = birds(at - 1) * survival(y);
      birds(0) = 0.9 * breeding(y) * exp(-mortality(y) / 3) * (1 - chicks_oiled(y)) * mature;
    }
  }

  // Tags. The first occasion is the model's second year.
  Type tags = 0;
  for (int release = 0; release < intervals; release++) {
    Type unseen = 1, ever = 0, loss = transient(transient_group(release));
    for (int j = release; j < intervals; j++) {
      Type cell = unseen * survival(j + 1) * resighting(j);
      unseen = unseen * survival(j + 1) - cell;
      ever += cell;
      Type count = first_releases(release, j) + later_releases(release, j);
      if (count > 0) tags += count * log(cell) - first_releases(release, j) * loss;
    }
    tags += later_releases(release, intervals) * log(1 - ever);
    tags += first_releases(release, intervals) * log(1 - ever * exp(-loss));
  }

  ADREPORT(survival);
  ADREPORT(mortality);
  return objective - tags / c_hat;
}
