description: "Tran 2018, Figure 6: six unequal cells in series, from one observer and a ratio vector."
params:
  guess: {base: tran2018, r0: 40 mohm, rc: [{r: 10 mohm, tau: 10 s}]}
solver: {step: 1, stop: 12752}
blocks:
  load: {type: subsystem, diagram: tran2018-profile}
  module:
    type: battery
    count: 6
    cell:
      base: tran2018
      capacity: [1.5, 1.455, 1.545, 1.48, 1.52, 1.5]
      resistance_scale: [1, 1.15, 0.85, 1.08, 0.92, 1]
    soc0: [1.0, 0.96, 0.9, 0.98, 0.94, 0.92]
    inputs: load
  meters: {type: subsystem, diagram: meters, params: {current_noise: 5 mA, voltage_noise: 1 mV}, inputs: [load, module.voltage]}
  mean:   {type: mean, inputs: meters.voltage}
  rls:    {type: rls, cell: $guess, inputs: [meters.current, mean, cells.mean_soc]}
  cells:
    type: ratio_vector
    cell: $guess
    soc0: 0.3
    k1: 0.01
    k2: 0.005
    offset_gain: 0.002
    inputs: {current: meters.current, voltage: meters.voltage, r0: rls.r0, r1: rls.r1, tau: rls.tau}
  soc:    {type: scope, title: "Tran 2018, six cells", reference: true, inputs: {true: module.soc, cells: cells.soc}}
  ratios: {type: scope, title: Impedance of each cell over the mean, inputs: {ratio: cells.ratio}}
  error:  {type: score, after: 1.5 h, band: 0.035, inputs: {reference: module.soc, cells: cells.soc}}
