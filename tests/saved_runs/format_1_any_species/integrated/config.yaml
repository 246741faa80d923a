model: integrated
title: A songbird (SIMULATED data)
data:
  encounters:
    file: data/encounters_simulated.csv
    simulated: true
    columns: {}
    missing: []
    sheet: null
    decimal: .
    date_order: null
    encoding: null
    layout: null
    first_year: 2001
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
  covariates: null
  counts:
    file: data/counts_simulated.csv
    simulated: true
    columns: {}
    missing: []
    sheet: null
    decimal: .
    date_order: null
    encoding: null
    column: null
  age_composition: null
  phantoms: null
  recoveries: null
  productivity:
    file: data/productivity_simulated.csv
    simulated: true
    columns: {}
    missing: []
    sheet: null
    decimal: .
    date_order: null
    encoding: null
    c_hat: 1.0
parameters: {}
start: null
inference: {method: laplace, optimiser: auto, variances: sample, restricted: null, seed: 1, chains: 4, warmup: 500,
  draws: 1000, max_draws: 6000, target_accept: 0.9, max_tree_depth: 8}
candidates: {}
search: all
cluster: null
survival:
  formula: ~ I(age == 0) + (1 | time)
  fixed: {}
  prior: []
resighting:
  formula: ~ 1
  fixed: {}
  prior: []
age: {at_marking: marking_age, plus: 2}
c_hat: 1.0
correlations: []
states:
  state: ['1']
transition: null
cycle: null
observations: {}
classification: {}
marked_as: {}
recovery: null
fidelity: null
population:
  born: {}
  breeders: age >= 1
  counted: null
  first_year: null
  by: null
  like: {}
  composition_size: null
  groups: []
  daughters: 0.5
  noise: demographic
  counts: poisson
  initial: stable
products: {}
by_cohort: {}
fecundity:
  formula: ~ I(age == 1)
  fixed: {}
  prior: []
immigration: null
