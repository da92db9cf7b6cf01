description: "Zou 2014: find R1, R2 and C2 from a drive by genetic search. Run it with `simrun tune`."
params: {r1: 5 mohm, r2: 10 mohm, c2: 5 kF}
solver: {step: 1, stop: 2 h}
blocks:
  load:  {type: current_source, profile: udds, peak: 80 A}
  cell:  {type: battery, cell: zou2014, inputs: load}
  meter: {type: sensor, noise: 2 mV, inputs: cell.voltage}
  model: {type: battery, cell: {base: zou2014, r0: $r1, rc: [{r: $r2, c: $c2}]}, inputs: load}
  voltage: {type: scope, title: Measured and modelled voltage, reference: measured, inputs: {measured: meter, model: model.voltage}}
  error:   {type: score, inputs: {reference: meter, model: model.voltage}}
tune:
  minimize: error.model.rmse
  parameters:
    r1: [0.1 mohm, 100 mohm, log]
    r2: [0.1 mohm, 100 mohm, log]
    c2: [100 F, 1000 kF, log]
