model: moult_curve
title: Moult counts at Robben Island
data:
  counts:
    file: data/counts_simulated.csv
    simulated: true
    columns: {}
    missing: []
    sheet: null
    decimal: .
    date_order: null
    encoding: null
parameters: {}
start: null
inference: {method: laplace, variances: estimate, seed: 1, chains: 4, warmup: 600, draws: 1500, target_accept: 0.9,
  max_tree_depth: 10}
candidates: {}
search: all
cluster: null
season_start: 7
moult_days: 12.7
dispersion: null
