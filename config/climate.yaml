# A simulated herb, censused for 20 years beside 46 years of rainfall. Would it last in a drier climate?
census:
  files: ../data/simulated-climate.csv
  join: [weather] # each year's rain, on the census's rows
tables:
  weather: {files: ../data/simulated-weather.csv}
environment:
  years: {table: weather} # the future is drawn from all 46 years
rates:
  survival: {fit: survival ~ size + rain}
  growth: {fit: size_next ~ size + rain}
scenarios:
  a tenth drier: {environment: rain, multiply: 0.9}
  more erratic: {environment: rain, spread: 1.5}
  drying by 2 mm a year: {environment: rain, trend: -2}
along:
  rain.mean: [480, 520, 560, 600, 640]
risk: {threshold: 50%, steps: 30}
