model: colony
title: African penguins at Robben Island, counts only
data:
  moult_counts:
    file: data/moult_counts.csv
    simulated: false
    columns: {}
    missing: []
    sheet: null
    decimal: .
    date_order: null
    encoding: null
    cv: null
  nest_counts: null
  encounters: null
  prey:
    file: data/sardine.csv
    simulated: false
    columns: {}
    missing: []
    sheet: null
    decimal: null
    date_order: null
    encoding: null
    column: west_of_agulhas_t
  breeding_prey: null
  oil_spills:
    file: data/oil_spills.csv
    simulated: false
    columns: {}
    missing: []
    sheet: null
    decimal: null
    date_order: null
    encoding: null
parameters:
  alpha: {start: null, fixed: 0.087, bounds: null, prior: null}
  beta: {start: null, fixed: 0.592, bounds: null, prior: null}
  gamma: {start: null, fixed: 0.171, bounds: null, prior: null}
  delta: {start: null, fixed: 0.043, bounds: null, prior: null}
  sigma_tilde: {start: null, fixed: 0.06, bounds: null, prior: null}
start: null
inference: {method: laplace, variances: estimate, seed: 1, chains: 4, warmup: 600, draws: 1500, target_accept: 0.99,
  max_tree_depth: 10}
candidates: {}
search: all
cluster: null
years: null
ages: {plus_group: 4, first_breeding: 4}
mortality:
  curve: null
  minimum: 0.04
  effect_sd: printed
  balance: printed
  balance_weight: 100000.0
  delta_prior: [0.02, 0.005]
  power_floor: 0.02
breeding: {maximum: 1.8, sd: 0.1, chick_months: 4.0, balance: printed, balance_weight: 100000.0}
immigration:
  age: 3
  groups: []
counts: {moult_visibility: 0.9, moult_month: 11.0, moult_extra_sd: 0.05, juvenile_detection: 1.0, juvenile_sd: 0.1,
  nest_sd: 0.2}
tags:
  c_hat: 1.0
  transients: []
python: null
