# An integrated model of a songbird: counts, resightings and broods. SIMULATED data.
# To compare the options in ../data/songbird/options.yaml, give that file to `project --options`.
model: integrated
title: A songbird (SIMULATED data)
data:
  counts: {file: ../data/songbird/counts_simulated.csv, simulated: true}
  encounters: {file: ../data/songbird/histories_simulated.csv, first_year: 2001, simulated: true}
  productivity: {file: ../data/songbird/broods_simulated.csv, simulated: true}
age: {at_marking: marking_age, plus: 2}
survival: ~ I(age == 0) + (0 + I(age == 0) | time) + (0 + I(age >= 1) | time)
resighting: ~ 1
fecundity: ~ I(age == 1) + (1 | time)  # young of both sexes, for each female
population: {breeders: age >= 1, counts: lognormal}
