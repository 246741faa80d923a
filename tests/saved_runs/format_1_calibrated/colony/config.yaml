model: colony
title: African penguins at Robben Island
data:
  moult_counts:
    file: data/moult_counts.csv
    simulated: false
    columns: {}
    missing: []
    sheet: null
    decimal: null
    date_order: null
    encoding: null
    cv: null
  nest_counts: null
  encounters:
    file: data/tags_simulated.csv
    simulated: true
    columns: {}
    missing: []
    sheet: null
    decimal: null
    date_order: null
    encoding: null
    layout: null
    first_year: 1989
    last_year: null
    intervals: null
    unsurveyed: []
    groups: {}
    covariates: []
    factors: []
    unknown: {}
    changing: {}
    codes: {}
    where: {}
    tags: null
    season_start: null
    months: null
    site: null
    site_share: 0.5
    events: {}
    priority: []
    tag_reports: null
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
parameters: {}
start: null
inference: {method: laplace, variances: sample, restricted: null, seed: 1, chains: 4, warmup: 400, draws: 1000,
  max_draws: 4000, target_accept: 0.9, max_tree_depth: 10}
candidates: {}
search: all
cluster: null
formulation: calibrated
years: null
ages: {plus_group: 5, first_breeding: 4}
mortality:
  curve: logistic
  minimum: 0.04
  effect_sd: printed
  balance: printed
  balance_weight: 100000.0
  delta_prior: [0.02, 0.005]
  power_floor: 0.02
breeding: {maximum: 1.8, sd: 0.1, chick_months: 4.0, balance: printed, balance_weight: 100000.0}
immigration:
  age: 3
  groups: [1989-1990, 1991-1993, 1994-1996, 1997-1999]
counts: {moult_visibility: 0.9, moult_month: 11.0, moult_extra_sd: 0.05, juvenile_detection: 1.0, juvenile_sd: 0.1,
  nest_sd: 0.2}
tags:
  c_hat: 5.57
  transients: [1989+1993+1995-1999+2004-2009, '1990', '1991', '1992', '1994', '2000', 2001-2003]
python: null
