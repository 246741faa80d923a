# Peregrines of the Jura, as in Schaub & Kéry (2022). The files are in the folder of outside data.
model: integrated
data:
  counts: {file: peregrines/counts.csv}
  recoveries: {file: peregrines/recoveries.csv, first_year: 1965}
  productivity: {file: peregrines/productivity.csv}
age: {plus: 3}
states: {status: [waiting, breeder]}
cycle:
  - survive
  - age
  - {name: recruitment, change: status, from: waiting, to: breeder, fixed: {age < 2: 0, age >= 3: 1}}
survival: ~ I(age == 0) + (0 + I(age == 0) | time) + (0 + I(age >= 1) | time)
recovery: ~ I(year - 1964)
fecundity: ~ 1 + (1 | time)
population: {breeders: status == 'breeder', counts: poisson}
parameters:
  initial_numbers: {bounds: [1, 70]}
