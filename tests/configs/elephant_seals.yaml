# Female southern elephant seals, from MurrayChr/ses_ipm. Set the two files to its histories and counts.
model: multistate
data:
  encounters:
    file: histories.csv
    factors: [tagloc]
    codes: {15: 0, 7: away/1, 8: away/2, 1: breeding/1, 2: breeding/2, 3: breeding/1, 4: breeding/2, 5: breeding/1,
            6: breeding/2, 9: breeding/1, 10: breeding/2, 11: breeding/1, 12: breeding/2, 13: breeding/1, 14: breeding/2}
  counts: {file: counts_15oct.csv}
states:
  status: [immature, breeding, skipping]
  tags: [2, 1, 0]
observations:
  status: {away: [immature, skipping], breeding: breeding}
  tags: {2: 2, 1: 1}
marked_as: {status: immature}
age: {at_marking: 0, plus: 8}
survival: ~ steps(age, 0, 1, 2, 3) + status + I(year >= 1998)
cycle:
  - survive
  - {name: tag_loss, lose: tags, formula: ~ tagloc + tags}
  - age
  - {name: breeding, change: status, from: [breeding, skipping], to: breeding, otherwise: skipping, formula: ~ status}
  - {name: recruitment, change: status, from: immature, to: breeding, formula: "~ steps(age, 3, 4, 5)", fixed: {age < 3: 0}}
resighting: ~ status + I(age >= 3)
population: {breeders: status == 'breeding'}
parameters:
  offspring: {fixed: false}
  count_sd: {fixed: false}
