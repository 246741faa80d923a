# New Zealand sea lions: age, breeding status, tag loss and pup counts in one model, on SIMULATED data.
# The structure follows NIWA's Auckland Islands assessment. Run: penguin-ipm fit sea_lions.yaml
model: multistate
title: New Zealand sea lions

data:
  # A code is status/tags, such as pupped/2. `?` is an unknown level, and `.` a year with no survey.
  encounters: {file: ../data/sea_lions/encounters_simulated.csv, first_year: 1990, simulated: true}
  counts: {file: ../data/sea_lions/counts_simulated.csv, simulated: true}
  age_composition: {file: ../data/sea_lions/age_composition_simulated.csv, simulated: true}
  phantoms: {file: ../data/sea_lions/early_deaths_simulated.csv, simulated: true}
  covariates: {file: ../data/sea_lions/covariates_simulated.csv, simulated: true}

states:
  status: [immature, no_pup, pupped]
  tags: [2, 1, 0]

age: {at_marking: 0, plus: 20}

# Five age steps, three of them by year. max() pools the early years, which had no resightings.
survival: >-
  ~ 0 + steps(age, 0, 1, 2, 6, 15)
  + I(age == 0):time
  + I(2 <= age < 6):factor(max(year, 2000))
  + I(6 <= age < 15):factor(max(year, 1999))

# A year's steps, in order. Those after `age` see the new year and age.
cycle:
  - survive
  - name: tag_loss
    lose: tags                # each tag independently
    formula: ~ I(age == 0) + I(age == 0):pull_out
  - age
  - name: pupping             # by last year's status and by year
    change: status
    from: [no_pup, pupped]
    to: pupped
    otherwise: no_pup
    formula: ~ status + factor(max(year, 1999))
  - name: maturation          # first pupping
    change: status
    from: immature
    to: pupped
    formula: ~ age
    fixed: {age < 4: 0, age >= 8: 1}

# With no flipper tags left, only an animal that also has a PIT tag can be known.
resighting:
  formula: ~ status + I(age >= 4) + I(tags == 0) + time
  fixed: {tags == 0 and mark == 'flipper': 0}

population:
  breeders: status == 'pupped'  # the pup count is the number of females that pupped

# The error of the log count. Free yearly rates could fit the counts exactly, so it is given, not estimated.
parameters:
  count_sd: {fixed: 0.06}

products: {survival_0_to_2: [0, 2]}
by_cohort:
  matured_by_6: {share: status != 'immature', among: age == 6}
  pupping_rate: {share: status == 'pupped', among: age >= 7}
correlations:
  - {rate: pupping, covariate: squid, years: [1999, 2011]}
