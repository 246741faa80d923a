# A power analysis: can tagging show that closing the fishery near an island cuts adult mortality?
# Run: penguin-ipm power island_closure.yaml. The design is an illustration, and all its data are SIMULATED.
analysis: power
title: Power to detect the effect of island closures

# `closed` is 1 for a year with no fishing, and repeats. Here two islands alternate every three years.
islands:
  robben: {closed: [0, 0, 0, 1, 1, 1], mortality: 0.25, resighting: 0.5}
  dassen: {closed: [1, 1, 1, 0, 0, 0], mortality: 0.25, resighting: 0.4}

effect: [0.25, 0.5]       # the share by which a closure cuts the mortality rate
tagged: [100, 300, 1000]  # birds a year on each island
years: [6, 12]

overdispersion: 4.9       # D², from the production paper's Model A
variation: {common: 0.3, by_island: 0.15}  # SDs of log mortality between years

level: 0.05
target: 0.8
replicates: 400
seed: 1
