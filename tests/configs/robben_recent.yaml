# Robben Island, 2013-2024, on real data only: nest counts (Sherley et al. 2024) and the histories of birds marked
# there as adults (MurrayChr/ap_rehab_surv). Set the two files to them.
model: colony
formulation: calibrated
years: [2013, 2023]
data:
  nest_counts: {file: breeding_pairs_1979_2023.csv, column: Robben Island}
  encounters: {file: histories.csv, where: {marking_age: 3, marking_site: Robben}, codes: {3: 1, other: 0}}
counts: {nest_sd: 0.2}
parameters:
  breeding_proportion: {fixed: 1}
inference: {method: nuts, variances: sample}
