# Three sites and three ages, as in MurrayChr/ap_rehab_surv. Set data.encounters.file to its histories.
model: multistate
data:
  encounters:
    file: histories.csv
    codes: {1: robben, 2: robben, 3: robben, 4: boulders, 5: boulders, 6: boulders, 7: stony, 8: stony, 9: stony}
states: {site: [robben, boulders, stony]}
age: {at_marking: marking_age - 1, plus: 2}
survival: ~ 0 + steps(age, 0, 1):site:time
transition:
  formula: ~ 0 + steps(age, 0, 2):site:to_site
  prior: [{dirichlet: [7, 1.5], when: age < 2}, {dirichlet: [8, 1], when: age >= 2}]
resighting: ~ 0 + steps(age, 1, 2):site:time
inference: {method: nuts, warmup: 400, draws: 1000}
