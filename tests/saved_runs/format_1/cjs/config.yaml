model: cjs
title: null
data:
  encounters:
    file: data/birds_simulated.csv
    simulated: true
    columns: {}
    missing: []
    sheet: null
    decimal: null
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
parameters: {}
start: null
inference: {method: nuts, variances: estimate, seed: 1, chains: 2, warmup: 600, draws: 700, target_accept: 0.9,
  max_tree_depth: 10}
candidates: {}
search: all
cluster: null
survival:
  formula: ~ 1
  fixed: {}
  prior: []
resighting:
  formula: ~ 1
  fixed: {}
  prior: []
age: {at_marking: null, plus: null}
c_hat: 1.0
correlations: []
