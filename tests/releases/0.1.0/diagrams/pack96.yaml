description: A pack of 96 unequal cells, with one EKF for each cell beside the ratio-vector estimator, in error and in cost.
params: {cells: 96}
solver: {step: 1, stop: 2 h}
blocks:
  load: {type: current_source, profile: udds, peak: 75 A}
  pack:
    type: pack
    series: $cells
    cell: zhu2017
    soc0: 0.92
    spread: {capacity: 2 %, resistance: 8 %, soc0: 2 %}
    inputs: load
  meters: {type: subsystem, diagram: meters, params: {current_noise: 100 mA}, inputs: [load, pack.group_voltage]}
  ekf:          {type: ekf, cell: zhu2017, soc0: 0.6, inputs: [meters.current, meters.voltage]}
  ratio_vector: {type: ratio_vector, cell: zhu2017, soc0: 0.6, inputs: [meters.current, meters.voltage]}
  soc:
    type: scope
    title: The SOC of every cell
    every: 10
    reference: true
    inputs: {true: pack.soc, ekf: ekf.soc, ratio_vector: ratio_vector.soc}
  terminals: {type: scope, title: The pack, every: 2, inputs: {current: load, voltage: pack.voltage}}
  error: {type: score, after: 20 min, cost: true, inputs: {reference: pack.soc, ekf: ekf.soc, ratio_vector: ratio_vector.soc}}
