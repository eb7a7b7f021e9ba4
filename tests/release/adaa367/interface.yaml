# Written by release/interface.py with the release installed. Do not edit.
python:
  windshed.run: [study, out, cluster=None, '*', workers=None, only=None]
  windshed.open_result: [url]
  windshed.Result:
    (): [url, manifest, study, summary]
    url: attribute
    manifest: attribute
    study: attribute
    summary: attribute
    stages: attribute
    report: attribute
    show_report: [self]
    keys: [self]
    __contains__: [self, name]
    __getitem__: [self, name]
    _repr_html_: [self]
  windshed.export_result: [result, out, '*', format, stage=None, scenario=None, grid_strength=None, hourly=False]
  windshed.open_cube: [source, '*', height_m=None]
  windshed.InputError: {ValueError: base, Exception: base}
  windshed.catalogs: module
  windshed.kernels: module
  windshed.pipelines: module
  windshed.catalogs.open_weather: [source, '*', bbox=None, start=None, end=None, variables=None, accumulation=None, timezone=None, lat=None, lon=None, dayfirst=None, decimal=None, catalog=None]
  windshed.catalogs.open_atlas: [source, '*', kind=None, height_m=None, crs=None]
  windshed.catalogs.read_series: [path, column=None, timezone=None, '*', unit=None, dayfirst=None, decimal=None]
  windshed.catalogs.read_regions: [shapes, table=None, links=None, '*', id_column=None, layer=None, decimal=None, needs_wind_mw=True]
  windshed.catalogs.read_fleet: [path, '*', crs=None, offshore=False, missing_position=None, missing_hub_height=None, missing_commissioned=None, unit=None, dayfirst=None, decimal=None]
  windshed.catalogs.ingest.ingest: [source, out, '*', bbox=None, start=None, end=None, keep=None, catalog=None, name=None, dry_run=False, '**reading']
  windshed.catalogs.synthetic.write_country: [folder, '*', seed=0, days=365]
  windshed.kernels.optimal_flows: [mismatch, links, length, capacity=None]
  windshed.kernels.marginal_use: [mismatch, flows, links, capacity=None]
  windshed.kernels.fit_kappa: [l1, l2, t3, t4]
  windshed.kernels.multitaper: [series, nw=2, k=3, nfft=None, '*', weighting='eigenvalue']
  windshed.pipelines.downscale.DownscaleSettings:
    (): ['*', shear=0.14285714285714285, common_height_m=90, curve='specific_power', smoothing=False, keep_series=False, calibration=None, mapping=None, bbox=None, max_distance_km=500]
  windshed.pipelines.downscale.train_mapping: [weather, settings, '*', height_m=None, reference=None]
  windshed.pipelines.downscale.place_fleet: [fleet, mapping, atlas=None, '*', outside='error']
  windshed.pipelines.downscale.downscale_fleet: [weather, mapping, turbines, settings]
  windshed.pipelines.downscale.turbine_wind: [weather, mapping, turbines, '*', height_m=None, frozen=False]
  windshed.pipelines.downscale.fleet_means: [weather, mapping, turbines, cases]
  windshed.pipelines.downscale.FleetCase:
    (): ['*', weights, height_m=None, curves=None, frozen=False]
    weights: attribute
    height_m: attribute
    curves: attribute
    frozen: attribute
  windshed.pipelines.wind_map.WindMapSettings:
    (): ['*', bbox=None, hub_height_m=100, curve='generic', smoothing=False, blend=False]
  windshed.pipelines.wind_map.bin_wind: [weather, mapping, '*', hub_height_m]
  windshed.pipelines.wind_map.wind_map: [atlas, bins, settings, '*', tile=1024]
  windshed.pipelines.wind_map.wind_cube: [weather, mapping, atlas, '*', height_m=None]
  windshed.pipelines.wind_map.fit_atlas: [speed, '*', height_m, crs=None]
  windshed.pipelines.power_curves.PowerCurveSettings:
    (): ['*', reference_height_m=90, spline_p=0.5, years=None, max_shift_hours=0.6]
  windshed.pipelines.power_curves.observed_output: [weather, fleet, generation, settings, '*', capacity=None, curtailed=None]
  windshed.pipelines.power_curves.national_wind: [weather, mapping, turbines, settings]
  windshed.pipelines.power_curves.fit_curves: [observed, national, turbines, settings, '*', early=None, late=None]
  windshed.pipelines.power_curves.simulate_output: [weather, mapping, turbines, curves, '*', year]
  windshed.pipelines.drivers.DriverSettings:
    (): ['*', early=None, late=None, draws=400, block_days=30, true_effects=None]
  windshed.pipelines.drivers.frozen_wind: [weather, mapping, turbines, curves]
  windshed.pipelines.drivers.driver_effects: [observed, national, curves, frozen, settings]
  windshed.pipelines.century.CenturySettings:
    (): ['*', years=None, weights='fleet', fleet_year=None, hub_height_m=80, shear=0.14285714285714285, curve='generic', smoothing=False, min_coverage=0.9, max_distance_km=500, lifetime_years=20, discount_rate=0.055, ageing_rate=0.015, 'modern_years=(1979, 2010)', short_record_years=None, spectrum=settings(), false_discovery_rate=0.1]
  windshed.pipelines.century.monthly_generation: [weather, settings, weights=None]
  windshed.pipelines.century.cell_statistics: [months, settings]
  windshed.pipelines.century.seasonal_means: [monthly, years]
  windshed.pipelines.century.analyse: [generation, settings]
  windshed.pipelines.century.nao_index: [weather, settings]
  windshed.pipelines.generation.GenerationSettings:
    (): ['*', wind=settings(), pv=settings(), max_gap_hours=6, max_distance_km=500]
  windshed.pipelines.generation.regional_fleet: [weather, mapping, turbines, regions, settings, downscale=None, '*', outside='error']
  windshed.pipelines.generation.calibrate: [weather, regions, settings, '*', 'technologies=(''wind'', ''pv'')', fleet=None]
  windshed.pipelines.generation.regional_generation: [weather, regions, settings, calibration=None, '*', 'technologies=(''wind'', ''pv'')', fleet=None]
  windshed.pipelines.dispatch.DispatchSettings:
    (): ['*', 'scenarios=(''upscaled'', ''self_sufficient'')', renewable_share=1.0, solar_share=None, mean_load_mw=None, industrial_share=0.5, 'grid_strength=(0.0, 0.2, 1.0)', keep_flows=False]
  windshed.pipelines.dispatch.national_load: [series, time, settings, max_gap_hours=6]
  windshed.pipelines.dispatch.regional_load: [national, regions]
  windshed.pipelines.dispatch.scenario_capacities: [generation, load, regions, settings]
  windshed.pipelines.dispatch.link_capacities: [generation, load, scenarios, regions]
  windshed.pipelines.dispatch.hourly_dispatch: [generation, load, scenarios, links, regions, settings]
  windshed.pipelines.dispatch.capacity_factors: [generation, load, scenarios, dispatch]
  windshed.pipelines.siting.SitingSettings:
    (): ['*', sites=None, hub_height_m=100, curve='generic', smoothing=False, speed_factor=1, map=None, bbox=None]
  windshed.pipelines.siting.place_sites: [sites, mapping, regions, atlas=None]
  windshed.pipelines.siting.site_output: [weather, mapping, sites, dispatch, settings]
  windshed.pipelines.siting.bin_used_wind: [weather, mapping, dispatch, atlas, regions, settings]
  windshed.pipelines.siting.siting_map: [atlas, bins, regions, settings, '*', tile=1024]
commands:
  windshed:
    arguments: []
    flags: {--version: switch=False, --help: switch=None, -h: switch=None}
  windshed demo:
    arguments: []
    flags: {--out: value=windshed-demo, --cluster: value=None, --workers: value=None, --help: switch=None, -h: switch=None}
  windshed init:
    arguments: [1. value=.]
    flags: {--help: switch=None, -h: switch=None}
  windshed check:
    arguments: [1. value]
    flags: {--help: switch=None, -h: switch=None}
  windshed run:
    arguments: [1. value]
    flags: {--out: value, --cluster: value=None, --workers: value=None, --only: value=None, --help: switch=None, -h: switch=None}
  windshed export:
    arguments: [1. value]
    flags: {--format: value, --out: value, --stage: value=None, --scenario: value=None, --grid-strength: value=None, --hourly: switch=False, --help: switch=None, -h: switch=None}
  windshed ingest:
    arguments: [1. values]
    flags: {--out: value, --bbox: 4 values=None, --start: value=None, --end: value=None, --keep: value repeated=None, --variable: value repeated=None, --accumulation: value=None, --timezone: value=None, --lat: value=None, --lon: value=None, --dayfirst: switch=None, --monthfirst: switch=not --dayfirst, --decimal: value=None, --catalog: value=None, --name: value=None, --dry-run: switch=False, --cluster: value=None, --workers: value=None, --help: switch=None, -h: switch=None}
  windshed job-script:
    arguments: [1. value=None]
    flags: {--cluster: value=None, --help: switch=None, -h: switch=None}
  windshed catalog:
    arguments: []
    flags: {--help: switch=None, -h: switch=None}
  windshed catalog list:
    arguments: []
    flags: {--catalog: value=None, --help: switch=None, -h: switch=None}
  windshed catalog show:
    arguments: [1. value]
    flags: {--catalog: value=None, --help: switch=None, -h: switch=None}
study:
  study: [name=null, period=null, inputs=null, cluster=null, downscale=null, wind_map=null, power_curves=null, drivers=null, century=null, generation=null, dispatch=null, siting=null]
  study.period: [start=null, end=null]
  study.inputs: [weather=null, regions=null, load=null, reference=null, atlas=null, fleet=null, observed_wind=null, wind_capacity=null, curtailed_wind=null, wind_history=null, century_weather=null, century_series=null, modern_weather=null, sea_level_pressure=null, nao_index=null]
  study.inputs.weather: [dayfirst=null, decimal=null, 'decimal: .', 'decimal: ,', path, catalog=null, variables=null, accumulation=null, timezone=null, lat=null, lon=null]
  study.inputs.regions: [shapes, table=null, links=null, id_column=null, layer=null, decimal=null, 'decimal: .', 'decimal: ,']
  study.inputs.load: [dayfirst=null, decimal=null, 'decimal: .', 'decimal: ,', path, unit=null, column=null, timezone=null, industrial, domestic]
  study.inputs.load.industrial: [dayfirst=null, decimal=null, 'decimal: .', 'decimal: ,', path, unit=null, column=null, timezone=null]
  study.inputs.load.domestic: [dayfirst=null, decimal=null, 'decimal: .', 'decimal: ,', path, unit=null, column=null, timezone=null]
  study.inputs.reference: [dayfirst=null, decimal=null, 'decimal: .', 'decimal: ,', path, catalog=null, variables=null, accumulation=null, timezone=null, lat=null, lon=null]
  study.inputs.atlas: [path, kind=null, 'kind: kappa', 'kind: weibull', 'kind: mean_speed', height_m=null, crs=null]
  study.inputs.fleet: [dayfirst=null, decimal=null, 'decimal: .', 'decimal: ,', path, unit=null, crs=null, offshore=false, outside=error, 'outside: error', 'outside: drop', missing_position=null, 'missing_position: drop', missing_hub_height=null, 'missing_hub_height: estimate', 'missing_hub_height: drop', missing_commissioned=null, 'missing_commissioned: drop']
  study.inputs.observed_wind: [dayfirst=null, decimal=null, 'decimal: .', 'decimal: ,', path, unit=null, column=null, timezone=null]
  study.inputs.wind_capacity: [dayfirst=null, decimal=null, 'decimal: .', 'decimal: ,', path, unit=null, column=null, timezone=null]
  study.inputs.curtailed_wind: [dayfirst=null, decimal=null, 'decimal: .', 'decimal: ,', path, unit=null]
  study.inputs.wind_history: [dayfirst=null, decimal=null, 'decimal: .', 'decimal: ,', path, catalog=null, variables=null, accumulation=null, timezone=null, lat=null, lon=null]
  study.inputs.century_weather.*: [dayfirst=null, decimal=null, 'decimal: .', 'decimal: ,', path, catalog=null, variables=null, accumulation=null, timezone=null, lat=null, lon=null]
  study.inputs.century_series.*: [dayfirst=null, decimal=null, 'decimal: .', 'decimal: ,', path, column=null]
  study.inputs.modern_weather: [dayfirst=null, decimal=null, 'decimal: .', 'decimal: ,', path, catalog=null, variables=null, accumulation=null, timezone=null, lat=null, lon=null]
  study.inputs.sea_level_pressure: [dayfirst=null, decimal=null, 'decimal: .', 'decimal: ,', path, catalog=null, variables=null, accumulation=null, timezone=null, lat=null, lon=null]
  study.inputs.nao_index: [dayfirst=null, decimal=null, 'decimal: .', 'decimal: ,', path, column=null]
  study.cluster: [kind=null, workers=null, 'options={}']
  study.downscale: [shear=0.14285714285714285, common_height_m=90, curve=specific_power, smoothing=false, keep_series=false, calibration=null, mapping=null, bbox=null, max_distance_km=500]
  study.downscale.curve: [specific_power_w_m2]
  study.downscale.calibration: [start=null, end=null]
  study.wind_map: [bbox=null, hub_height_m=100, curve=generic, smoothing=false, blend=false]
  study.wind_map.curve: [specific_power_w_m2]
  study.power_curves: [reference_height_m=90, spline_p=0.5, years=null, max_shift_hours=0.6]
  study.drivers: [early=null, late=null, draws=400, block_days=30, true_effects=null]
  study.century: [years=null, weights=fleet, 'weights: fleet', 'weights: area', fleet_year=null, hub_height_m=80, shear=0.14285714285714285, curve=generic, smoothing=false, min_coverage=0.9, max_distance_km=500, lifetime_years=20, discount_rate=0.055, ageing_rate=0.015, 'modern_years=[1979, 2010]', short_record_years=null, spectrum=null, false_discovery_rate=0.1]
  study.century.curve: [specific_power_w_m2]
  study.century.spectrum: [bandwidth=2, tapers=3, weighting=eigenvalue, 'weighting: eigenvalue', 'weighting: spectrum', confidence=0.9, shortest_period_years=10]
  study.generation: [wind=null, pv=null, max_gap_hours=6, max_distance_km=500]
  study.generation.wind: [source=weather, 'source: weather', 'source: fleet', capacity_from=null, 'capacity_from: fleet', 'capacity_from: table', hub_height_m=77, curve=generic, smoothing=true, shear=0.14285714285714285, air_density=false, wake_loss=0, capacity_factor=null]
  study.generation.wind.curve: [specific_power_w_m2]
  study.generation.pv: [tilt_deg=30, azimuth_deg=180, albedo=0.2, heating_k_m2_w=0.036, temperature_coefficient_per_k=-0.004, inverter_efficiency=0.98, dc_ac_ratio=1, capacity_factor=null]
  study.dispatch: ['scenarios=[upscaled, self_sufficient]', 'scenarios: upscaled', 'scenarios: self_sufficient', 'scenarios: as_given', renewable_share=1, solar_share=null, mean_load_mw=null, industrial_share=0.5, 'grid_strength=[0.0, 0.2, 1.0]', keep_flows=false]
  study.siting: [sites=null, hub_height_m=100, curve=generic, smoothing=false, speed_factor=1, map=null, bbox=null]
  study.siting.sites: [name, lat, lon, hub_height_m=null, path, crs=null, decimal=null, 'decimal: .', 'decimal: ,']
  study.siting.curve: [specific_power_w_m2]
catalogs:
  era5.yaml:
    era5-ecmwf: [zarr, WINDSHED_ERA5_ECMWF_URL]
    era5-earthmover: [windshed.catalogs.drivers.IcechunkSource, WINDSHED_ERA5_EARTHMOVER_URL]
    era5-edh: [windshed.catalogs.drivers.PasswordZarrSource, WINDSHED_ERA5_EDH_URL]
    era5-arco: [windshed.catalogs.drivers.PublicZarrSource, WINDSHED_ERA5_ARCO_URL]
  historical.yaml:
    20crv3: [zarr, WINDSHED_DATA]
    20crv2c: [zarr, WINDSHED_DATA]
    era-20c: [zarr, WINDSHED_DATA]
    cera-20c: [zarr, WINDSHED_DATA]
    uerra: [zarr, WINDSHED_DATA]
    hadslp2: [zarr, WINDSHED_DATA]
drivers:
  windshed.catalogs.drivers.IcechunkSource: [urlpath, '*', region, branch, metadata=None, '**kwargs']
  windshed.catalogs.drivers.PasswordZarrSource: [urlpath, user, password, '**kwargs']
  windshed.catalogs.drivers.PublicZarrSource: [urlpath, '**kwargs']
