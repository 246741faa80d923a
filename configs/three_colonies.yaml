# An integrated model of three colonies that are joined by movement. SIMULATED data.
model: integrated
title: Three colonies (SIMULATED data)
data:
  counts: {file: ../data/three_colonies/counts_simulated.csv, simulated: true}  # a column for each site
  encounters:
    file: ../data/three_colonies/histories_simulated.csv
    first_year: 2001
    codes: {1: north, 2: middle, 3: south}
    simulated: true
  productivity: {file: ../data/three_colonies/broods_simulated.csv, simulated: true}
age: {at_marking: marking_age, plus: 1}
states: {site: [north, middle, south]}
cycle:
  - survive
  - {name: dispersal, move: site, formula: ~ I(age == 0)}
survival: ~ I(age == 0)
resighting: ~ 1
fecundity: ~ 0 + site
population: {by: site}
