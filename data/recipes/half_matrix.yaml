# Makes data/robben/half_matrix_simulated.csv. Mortality from 2000, the number tagged and D² are those of the
# production paper's Model B. The resighting rates are invented.
model: production
data:
  moult_counts: {file: ../robben/moult_counts_linear.csv}
  resightings: {file: half_matrix_design_simulated.csv, simulated: true}  # only its years matter
resightings: {dispersion: 6}
parameters:
  mortality:
    start: {2000: 0.02, 2001: 0.02, 2002: 0.272, 2003: 0.277, 2004: 0.477, 2005: 0.374, 2006: 0.575, 2007: 0.198}
  log_tagged: {start: 9.62655, bounds: [0, 20]}
  resighting: {start: [0.15, 0.25, 0.25, 0.25, 0.2, 0.2, 0.15, 0.15]}
inference: {method: evaluate, seed: 1}
