description: What firmware.c is built over.
params: {cell: ../cells/panasonic-18650pf.yaml}
solver: {step: 1, stop: 600}
blocks:
  load:          {type: sine, amplitude: 2 A, offset: -1 A, frequency: 0.01}
  degrees:       {type: constant, value: 25 degC}
  never:         {type: constant, value: 0}
  cell:          {type: battery, cell: $cell, soc0: 0.8, inputs: [load, degrees]}
  soc_estimator: {type: soc_estimator, cell: $cell, inputs: [load, cell.voltage, degrees, never, never]}
  bank:          {type: ekf, cell: $cell, soc0: [0.5, 0.6], inputs: [load, cell.voltage]}
  smooth:        {type: subsystem, diagram: smooth.yaml, inputs: load}
  soc:           {type: scope, inputs: [cell.soc, bank]}
