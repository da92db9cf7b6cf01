description: Three estimators over random ageing, sensor offsets and noise. Run it with `simrun sweep`.
params: {capacity: 19 Ah, ageing: 1.2, offset: 0.2 A}
solver: {step: 1, stop: 2 h}
blocks:
  load:   {type: current_source, profile: udds, peak: 60 A}
  cell:   {type: battery, cell: {base: zou2014, capacity: $capacity, resistance_scale: $ageing}, soc0: 1.0, inputs: load}
  meters: {type: subsystem, diagram: meters, params: {current_noise: 0.1 A, current_offset: $offset}, inputs: [load, cell.voltage]}
  pi_observer:   {type: pi_observer, cell: zou2014, soc0: 0.6, inputs: &measured [meters.current, meters.voltage]}
  ekf:           {type: ekf, cell: zou2014, soc0: 0.6, inputs: *measured}
  soc_estimator: {type: soc_estimator, cell: zou2014, soc0: 0.6, inputs: *measured}
  soc:   {type: scope, reference: true, inputs: {true: cell.soc, pi_observer: pi_observer, ekf: ekf, soc_estimator: soc_estimator}}
  error: {type: score, after: 20 min, inputs: {reference: cell.soc, pi_observer: pi_observer, ekf: ekf, soc_estimator: soc_estimator}}
sweep:
  runs: 1000
  random:
    capacity: {min: 17 Ah, max: 20 Ah}
    ageing:   {min: 0.9, max: 1.5}
    offset:   {std: 0.3 A}
