# Makes data/robben/beach_counts_simulated.csv: fortnightly counts from the paper's fitted curves.
model: moult_curve
data:
  counts: {file: beach_counts_design_simulated.csv, simulated: true}  # only its dates matter
start: {file: beach_counts_truth.csv}
dispersion: 3
inference: {method: evaluate, seed: 1}
