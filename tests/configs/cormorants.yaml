# Cormorants of three Danish colonies, as in Schaub & Kéry (2022). The files are in the folder of outside data.
model: integrated
data:
  counts: {file: cormorants/counts.csv}
  encounters:
    file: cormorants/histories.csv
    first_year: 1991
    codes: {1: nestling/V, 2: nestling/M, 3: nestling/S, 4: breeder/V, 5: breeder/M, 6: breeder/S}
states: {status: [nestling, waiting, breeder], site: [V, M, S]}
observations: {status: {breeder: breeder}}
cycle:
  - survive
  - {name: natal_dispersal, move: site, formula: ~ 0 + site, fixed: {status != 'nestling': 0}}
  - {name: breeding_dispersal, move: site, formula: ~ 0 + to_site, fixed: {status != 'breeder': 0}}
  - {name: recruitment, change: status, from: waiting, to: breeder, formula: ~ site + I(year - 1990)}
  - {name: growing_up, change: status, from: nestling, to: waiting, fixed: {"1": 1}}
survival: ~ time + I(status == 'nestling') * site
resighting: ~ site * time
fecundity: ~ 0 + site
population: {by: site, breeders: status == 'breeder', daughters: 1, noise: none, counts: normal}
parameters:
  initial_numbers:
    bounds:
      V:waiting: [4270, 7940]
      M:waiting: [1710, 3180]
      S:waiting: [680, 1270]
      V:breeder: [3500, 6500]
      M:breeder: [1400, 2600]
      S:breeder: [560, 1040]
