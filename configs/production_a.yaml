# The production model's Model A: real counts, and every row of a SIMULATED half-matrix of resightings.
# Run: penguin-ipm fit production_a.yaml. Add --method nuts for better intervals than the Hessian's.
model: production
title: Robben Island production model A

data:
  moult_counts: {file: ../data/robben/moult_counts_linear.csv}
  # The paper's half-matrix was not printed. A row is the year last seen, and a column the year next seen.
  resightings: {file: ../data/robben/half_matrix_simulated.csv, simulated: true}

resightings:
  likelihood: poisson  # or multinomial
  dispersion: paper    # D²; corrected allows for the parameters fitted; or a number
