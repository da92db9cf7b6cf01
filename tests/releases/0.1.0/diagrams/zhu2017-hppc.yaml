description: "Zhu 2017: check an identified cell on an HPPC test. Use --set model=CELL.yaml for your own."
params:
  model: {base: zhu2017, resistance_scale: 1.02}
solver: {step: 0.5, stop: 4 h}
blocks:
  load:  {type: current_source, profile: hppc, peak: 48 A}
  cell:  {type: battery, cell: zhu2017, soc0: 0.9, inputs: load}
  model: {type: battery, cell: $model, soc0: 0.9, inputs: load}
  voltage: {type: scope, title: HPPC check, reference: cell, inputs: {cell: cell.voltage, model: model.voltage, current: load}}
  error:   {type: score, band: 10 mV, inputs: {reference: cell.voltage, model: model.voltage}}
