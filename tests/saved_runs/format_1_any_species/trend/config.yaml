model: trend
title: null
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
inference: {method: laplace, optimiser: auto, variances: sample, restricted: null, seed: 1, chains: 4, warmup: 500,
  draws: 1500, max_draws: 4500, target_accept: 0.8, max_tree_depth: 10}
candidates: {}
search: all
cluster: null
generation_length: 3.0
counts: {distribution: lognormal, minimum_sd: 0.05}
shared_years: false
colonies: null
regions:
  north: [island_a, island_b]
years_ahead: null
assumptions: plain
