description: "Xu 2014: with only the capacity known, learn the cell on two trips, then recover from a reset to 50 % on a third."
params:
  method: corrected  # or printed
  last_cycle: udds   # us06 tries what UDDS taught it on another cycle
  last_trip: 40200   # when the third trip starts
solver: {step: 1, stop: 15 h}
blocks:
  # 0 rest, 1 drive, 2 charge to full, 3 charge to 83 %, 4 the last trip.
  phase:
    type: table
    between: hold
    time:  [0, 600, 10000, 10600, 14400, 15070, 31000, 34200, 39600, $last_trip]
    value: [0, 1,   0,     2,     0,     1,     0,     3,     0,     4]
  udds: {type: current_source, profile: udds, peak: 5.85 A}
  last: {type: current_source, profile: $last_cycle, peak: 5.85 A, start: $last_trip}
  load:
    type: expression
    expr: (phase == 1) * udds + (phase == 4) * last + (phase == 2 and soc < 0.9998 or phase == 3 and soc < 0.83) * 1.475 A
    inputs: {phase: phase, udds: udds, last: last, soc: cell.soc}
  cell:   {type: battery, cell: xu2014, soc0: 1.0, inputs: load}
  meters: {type: subsystem, diagram: meters, params: {current_noise: 10 mA, current_offset: 10 mA, voltage_resolution: 0}, inputs: [load, cell.voltage]}
  full:   {type: compare, operator: ">=", value: 0.9998, inputs: cell.soc}
  reset:  {type: step, time: $last_trip}
  joint:  {type: joint_estimator, capacity: 2.95 Ah, method: $method, inputs: [meters.current, meters.voltage, full, reset]}

  home: {type: expression, expr: phase == 4 and soc < 0.2, inputs: {phase: phase, soc: cell.soc}}
  end:  {type: stop, inputs: home}
  soc:     {type: scope, title: "Xu 2014: three trips", every: 5, reference: true, inputs: {true: cell.soc, joint: joint.soc, observer is on: joint.observing}}
  learned: {type: scope, title: What it has learned, every: 20, inputs: {r0: joint.r0, r1: joint.r1, tau: joint.tau}}
  error:         {type: score, after: $last_trip + 20 min, inputs: {reference: cell.soc, joint: joint.soc}}
  voltage_error: {type: score, after: $last_trip + 20 min, band: 30 mV, inputs: {reference: cell.voltage, joint: joint.voltage}}
