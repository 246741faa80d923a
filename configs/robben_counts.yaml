# African penguins at Robben Island: real data only, with no tags.
# robben.yaml explains the other keys; those left out here take the paper's values.
model: colony
title: African penguins at Robben Island, counts only

data:
  moult_counts: {file: ../data/robben/moult_counts.csv}
  prey: {file: ../data/robben/sardine.csv, column: west_of_agulhas_t}
  oil_spills: {file: ../data/robben/oil_spills.csv}

immigration:
  groups: [1989-1990, 1991-1993, 1994-1996, 1997-1999]

# Counts alone cannot estimate both the prey curve and the spread σ̃ about it,
# so the curve is held at the paper's. Expect a warning that σ̃'s lower bound scores better.
parameters:
  alpha: {fixed: 0.087}
  beta: {fixed: 0.592}
  gamma: {fixed: 0.171}
  delta: {fixed: 0.043}

inference:
  method: laplace
