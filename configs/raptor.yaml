# An integrated model of a raptor: counts, dead recoveries and broods. SIMULATED data.
model: integrated
title: A raptor (SIMULATED data)
data:
  counts: {file: ../data/raptor/counts_simulated.csv, simulated: true}
  recoveries: {file: ../data/raptor/recoveries_simulated.csv, first_year: 2001, simulated: true}
  productivity: {file: ../data/raptor/broods_simulated.csv, simulated: true}
age: {plus: 3}
states: {status: [waiting, breeder]}
cycle:
  - survive
  - age
  - {name: recruitment, change: status, from: waiting, to: breeder, fixed: {age < 2: 0, age >= 3: 1}}
survival: ~ I(age == 0)
recovery: ~ 1
fecundity: ~ 1 + (1 | time)
population: {breeders: status == 'breeder', counts: poisson, initial: stable}
