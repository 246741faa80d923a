model: production
title: Robben Island production model C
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
  resightings: null
parameters: {}
start: null
inference: {method: laplace, variances: estimate, seed: 1, chains: 4, warmup: 600, draws: 1500, target_accept: 0.9,
  max_tree_depth: 10}
candidates: {}
search: all
cluster: null
plus_group: 10
first_breeding: 4
moult_sd: 0.2
juvenile_sd: 0.2
breeding_sd: 1.0
resightings:
  likelihood: poisson
  dispersion: paper
  exclude: []
