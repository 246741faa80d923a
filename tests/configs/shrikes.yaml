# Woodchat shrikes: model D of Schaub & Kéry (2022). The files are in the folder of outside data.
model: integrated
data:
  counts: {file: shrikes_simulated/counts.csv, column: pairs}
  encounters: {file: shrikes_simulated/histories.csv, first_year: 1}
  productivity: {file: shrikes_simulated/productivity.csv}
age: {at_marking: marking_age, plus: 2}
survival: ~ I(age == 0) + (0 + I(age == 0) | time) + (0 + I(age >= 1) | time)
resighting: ~ 1
fecundity: ~ I(age == 1) + (0 + I(age == 1) | time) + (0 + I(age >= 2) | time)
population: {breeders: age >= 1, counted: age >= 1, daughters: 0.5, noise: demographic, counts: normal}
