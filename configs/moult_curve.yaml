# Season totals from fortnightly beach counts, which here are SIMULATED from the Robben Island paper's curves.
# Run: penguin-ipm fit moult_curve.yaml
# The run's moult_counts.csv can then be a colony config's data.moult_counts, unchanged.
model: moult_curve
title: Moult counts at Robben Island

data:
  # Columns: date, adults, juveniles, and `excluded` (yes) for a count that is kept but not fitted.
  counts: {file: ../data/robben/beach_counts_simulated.csv, simulated: true}

season_start: 7    # July
moult_days: 12.7   # how long a bird is in the feather-shedding phase
