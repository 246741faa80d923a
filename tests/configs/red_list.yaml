# African penguins, as assessed by Sherley et al. (2024). The file is in the folder of outside data.
model: trend
data:
  counts: {file: african_penguins/breeding_pairs_1979_2023.csv}
generation_length: 10
counts: {distribution: lognormal, minimum_sd: 0.15}
assumptions: jara
regions:
  namibia: [Mercury, Ichaboe, Halifax, Possession, Pomona, Plumpudding, Sinclair]
  west_coast: [Lamberts Bay, Malgas Island, Marcus Island, Jutten Island, Vondeling Island, Dassen Island, Robben Island]
  south_coast: [Simonstown, Seal Island False Bay, Stony Point, Dyer Island, Geyser Island, De Hoop]
