# Trends of eight colonies, and the Red List's criterion A. SIMULATED counts.
model: trend
title: Eight islands (SIMULATED counts)
data:
  counts: {file: ../data/islands/counts_simulated.csv, simulated: true}  # year, and a column for each colony
generation_length: 10
regions:
  north: [island_a, island_b, island_c, island_d]
  south: [island_e, island_f, island_g, island_h]
