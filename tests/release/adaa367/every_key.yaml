# Studies that between them set every key of the release, to values that it accepts.
# They are validated and not run, so the files need not exist. "*" is a name of the user's choice.
name: Every key
period: &period {start: "2020-01", end: "2020-12-31"}
cluster: {kind: slurm, workers: [1, 4], options: {cores: 2}}
inputs:
  weather: &weather
    path: [/data/weather.nc]
    catalog: /data/catalog.yaml
    variables: {wind_speed_100m: WS100}
    accumulation: 1h
    timezone: Europe/Berlin
    lat: 54.5
    lon: 9.1
    dayfirst: true
    decimal: ","
  reference: *weather
  wind_history: *weather
  modern_weather: *weather
  sea_level_pressure: *weather
  century_weather: {"*": *weather}
  regions:
    shapes: /data/regions.gpkg
    table: /data/regions.csv
    links: /data/links.csv
    id_column: code
    layer: districts
    decimal: ","
  load: &series
    path: [/data/series.csv]
    unit: GW
    column: total
    timezone: Europe/Berlin
    dayfirst: true
    decimal: ","
  observed_wind: *series
  wind_capacity: *series
  atlas: {path: [/data/atlas.tif], kind: mean_speed, height_m: 100, crs: "EPSG:25832"}
  fleet:
    path: [/data/turbines.csv]
    unit: MW
    crs: 3035
    offshore: true
    outside: drop
    missing_position: drop
    missing_hub_height: estimate
    missing_commissioned: drop
    dayfirst: true
    decimal: ","
  curtailed_wind: {path: [/data/curtailed.csv], unit: GWh, dayfirst: true, decimal: ","}
  nao_index: &record {path: /data/record.csv, column: index, dayfirst: true, decimal: ","}
  century_series: {"*": *record}
downscale:
  shear: 0.2
  common_height_m: 80
  curve: &curve {specific_power_w_m2: 300}
  smoothing: true
  keep_series: true
  calibration: *period
  bbox: &box [8, 53, 11, 55]
  max_distance_km: 100
wind_map: {bbox: *box, hub_height_m: 120, curve: *curve, smoothing: true, blend: true}
power_curves: {reference_height_m: 80, spline_p: 0.3, years: [2010, 2020], max_shift_hours: 2}
drivers:
  early: [2010, 2012]
  late: [2018, 2020]
  draws: 50
  block_days: 10
  true_effects: /data/effects.yaml
century:
  years: [1901, 2010]
  weights: area
  fleet_year: 2015
  hub_height_m: 120
  shear: 0.2
  curve: *curve
  smoothing: true
  min_coverage: 0.8
  max_distance_km: 100
  lifetime_years: 25
  discount_rate: 0.03
  ageing_rate: 0.01
  modern_years: [1980, 2009]
  short_record_years: [2000, 2009]
  spectrum: {bandwidth: 3, tapers: 5, weighting: spectrum, confidence: 0.95, shortest_period_years: 8}
  false_discovery_rate: 0.05
generation:
  wind:
    source: weather
    capacity_from: table
    hub_height_m: 120
    curve: *curve
    smoothing: false
    shear: 0.2
    air_density: true
    wake_loss: 0.05
    capacity_factor: 0.25
  pv:
    tilt_deg: 20
    azimuth_deg: 170
    albedo: 0.3
    heating_k_m2_w: 0.03
    temperature_coefficient_per_k: -0.003
    inverter_efficiency: 0.95
    dc_ac_ratio: 1.2
    capacity_factor: 0.11
  max_gap_hours: 3
  max_distance_km: 100
dispatch:
  scenarios: [as_given, upscaled]
  renewable_share: 0.8
  solar_share: 0.3
  mean_load_mw: 50000
  industrial_share: 0.4
  grid_strength: [0.1, 2]
  keep_flows: true
siting:
  sites: [{name: Cape, lat: 54.5, lon: 9.1, hub_height_m: 160}]
  hub_height_m: 120
  curve: *curve
  smoothing: true
  speed_factor: 0.95
  map: true
  bbox: *box
---
# The keys and forms that exclude some of those above.
inputs:
  load:
    industrial: &series
      path: [/data/series.csv]
      unit: GW
      column: total
      timezone: Europe/Berlin
      dayfirst: true
      decimal: ","
    domestic: *series
  atlas: {path: {scale: /data/a.tif, shape: /data/k.tif}, kind: weibull}
downscale: {mapping: /data/earlier, curve: E-82/2300}
generation: {wind: {source: fleet, capacity_from: fleet}}
siting: {sites: {path: /data/sites.csv, crs: "EPSG:25832", decimal: ","}}
