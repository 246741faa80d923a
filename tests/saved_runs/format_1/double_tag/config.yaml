model: double_tag
title: null
data:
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
    first_year: null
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
inference: {method: laplace, variances: estimate, seed: 1, chains: 4, warmup: 600, draws: 1500, target_accept: 0.9,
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
tags: [band, transponder]
retention: {}
loss: independent
recovery: null
