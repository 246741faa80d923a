# Tag loss and the effect of flipper bands, on SIMULATED little penguin sightings.
# The design follows Sidhu, Catchpole & Dann (2011). Run: penguin-ipm fit little_penguins.yaml
model: double_tag
title: Little penguins with bands and transponders

data:
  # One row a sighting: the date and the tags that were read. Birds are linked through their tags,
  # and sightings merge into seasons that start on 1 July.
  encounters: {file: ../data/little_penguins/sightings_simulated.csv, simulated: true}

tags: [band, transponder]

# `new` is the year after marking. `band` is 1 for a bird that was given a band.
survival: ~ new + band
retention: {band: ~ 1, transponder: ~ new}
resighting: ~ 1
