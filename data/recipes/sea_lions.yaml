# Makes the encounters, counts and age compositions in data/sea_lions/. The model is that of configs/sea_lions.yaml.
model: multistate
data:
  encounters: {file: sea_lions_design_simulated.csv, first_year: 1990, simulated: true}
  counts: {file: pup_counts_design_simulated.csv, simulated: true}
  age_composition: {file: age_composition_design_simulated.csv, simulated: true}
  phantoms: {file: ../sea_lions/early_deaths_simulated.csv, simulated: true}
  covariates: {file: ../sea_lions/covariates_simulated.csv, simulated: true}
states:
  status: [immature, no_pup, pupped]
  tags: [2, 1, 0]
age: {at_marking: 0, plus: 20}
survival: >-
  ~ 0 + steps(age, 0, 1, 2, 6, 15)
  + I(age == 0):time
  + I(2 <= age < 6):factor(max(year, 2000))
  + I(6 <= age < 15):factor(max(year, 1999))
cycle:
  - survive
  - name: tag_loss
    lose: tags
    formula: ~ I(age == 0) + I(age == 0):pull_out
  - age
  - name: pupping
    change: status
    from: [no_pup, pupped]
    to: pupped
    otherwise: no_pup
    formula: ~ status + factor(max(year, 1999))
  - name: maturation
    change: status
    from: immature
    to: pupped
    formula: ~ age
    fixed: {age < 4: 0, age >= 8: 1}
resighting:
  formula: ~ status + I(age >= 4) + I(tags == 0) + time
  fixed: {tags == 0 and mark == 'flipper': 0}
population:
  breeders: status == 'pupped'
parameters:
  count_sd: {fixed: 0.06}
inference: {method: evaluate, seed: 1}
start: {file: sea_lions_truth.csv}
