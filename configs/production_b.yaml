# The production model's Model B: real counts, and a SIMULATED half-matrix less its 2001 row.
# Run: penguin-ipm fit production_b.yaml. Add --method nuts for better intervals than the Hessian's.
model: production
title: Robben Island production model B

data:
  moult_counts: {file: ../data/robben/moult_counts_linear.csv}
  # The paper's half-matrix was not printed. A row is the year last seen, and a column the year next seen.
  resightings: {file: ../data/robben/half_matrix_simulated.csv, simulated: true}

resightings:
  likelihood: poisson  # or multinomial
  dispersion: paper    # D²; corrected allows for the parameters fitted; or a number
  exclude: [2001]
