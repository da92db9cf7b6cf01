description: "Zou 2014, Figure 4: four estimators start 40 points low on UDDS, with an exact model and no noise."
params: {guess: 0.6}
solver: {step: 0.01, stop: 2 h}
blocks:
  load: {type: current_source, profile: udds, peak: 80 A}
  cell: {type: battery, cell: zou2014, soc0: 1.0, inputs: load}
  all:  {type: subsystem, diagram: zou2014-estimators, params: {guess: $guess}, inputs: [load, cell.voltage]}
  soc:
    type: scope
    title: Zou 2014 with no disturbance
    every: 100
    reference: true
    inputs: {true: cell.soc, luenberger: all.luenberger, sliding_mode: all.sliding_mode, kalman: all.kalman, pi_observer: all.pi_observer, ukf: all.ukf}
  error:
    type: score
    after: 30 min
    initial_error: 1 - $guess
    cost: true
    inputs: {reference: cell.soc, luenberger: all.luenberger, sliding_mode: all.sliding_mode, kalman: all.kalman, pi_observer: all.pi_observer, ukf: all.ukf}
