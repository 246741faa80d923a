# The production model's Model C: real counts only.
# Run: penguin-ipm fit production_c.yaml. Add --method nuts for better intervals than the Hessian's.
model: production
title: Robben Island production model C

data:
  moult_counts: {file: ../data/robben/moult_counts_linear.csv}
