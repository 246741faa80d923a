# African penguins at Robben Island, with intervals that hold: real counts and sardine, with SIMULATED tags.
# The paper's tag histories are not public. Until yours replace the stand-in below,
# this fit is no evidence about real penguins. robben.yaml is the paper's own method.
# To ask what fishing costs, give ../data/robben/sardine_futures_simulated.csv to `project --prey`.
model: colony
formulation: calibrated
title: African penguins at Robben Island

# Paths are relative to this file. Any block may be left out, and any count may be blank.
data:
  moult_counts: {file: ../data/robben/moult_counts.csv}
  prey: {file: ../data/robben/sardine.csv, column: west_of_agulhas_t}
  oil_spills: {file: ../data/robben/oil_spills.csv}
  # Put your own histories, MARK .inp file or sighting records here, and remove `simulated`.
  encounters: {file: ../data/robben/tags_simulated.csv, first_year: 1989, simulated: true}

ages: {plus_group: 5, first_breeding: 4}

mortality:
  curve: logistic      # or inverse_power, hockey_stick, constant
  minimum: 0.04

breeding: {maximum: 1.8, sd: 0.1}

# Each group of years shares one number of immigrants a year. Other years have none.
immigration:
  age: 3
  groups: [1989-1990, 1991-1993, 1994-1996, 1997-1999]

tags:
  c_hat: 5.57          # overdispersion, which divides the tag likelihood; this is the paper's
  # Each group of marking years shares one rate of extra loss in the year after marking.
  transients: [[1989, 1993, 1995-1999, 2004-2009], 1990, 1991, 1992, 1994, 2000, 2001-2003]

# Any parameter can take a start, fixed, bounds or prior. `penguin-ipm check` lists them, with their priors.
# parameters:
#   alpha: {fixed: 0.087}
#   eta: {prior: {beta: [10, 10]}}

inference:
  method: nuts         # laplace stops before sampling, and is quicker
  variances: sample    # σ̃ is drawn with the rest. estimate: held at Laplace's estimate
  seed: 1
