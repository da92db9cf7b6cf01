description: A constant-power discharge to the cut-off voltage, a rest, and a full CC-CV charge.
params: {power: -70 W, cutoff: 3.0 V, rest: 30 min}
solver: {step: 1, stop: 6 h}
blocks:
  cell: {type: battery, cell: zou2014, soc0: 1.0, inputs: current}

  at_cutoff: {type: compare, operator: "<=", value: $cutoff, inputs: cell.voltage}
  empty:     {type: subsystem, diagram: latch, inputs: at_cutoff}
  demand:    {type: expression, expr: 0 if empty else $power, inputs: {empty: empty}}
  load:      {type: power_load, inputs: {voltage: cell.voltage, power: demand}}

  resting: {type: integrator, inputs: empty}
  rested:  {type: compare, operator: ">=", value: $rest, inputs: resting}
  charger: {type: charger, current: 15 A, voltage: 4.15 V, cutoff: 0.4 A, inputs: {voltage: cell.voltage, enable: rested}}
  current: {type: sum, inputs: [load, charger.current]}
  full:    {type: stop, inputs: charger.done}

  cycle: {type: scope, title: "Discharge, rest and charge", inputs: {current: current, voltage: cell.voltage, soc: cell.soc}}
  curve: {type: xy_scope, title: Voltage against SOC, inputs: {SOC: cell.soc, voltage: cell.voltage}}
