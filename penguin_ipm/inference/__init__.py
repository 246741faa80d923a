"""From a Model to estimates, standard errors and draws. This layer knows no biology."""
