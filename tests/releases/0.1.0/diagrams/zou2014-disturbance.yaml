description: "Zou 2014, Figure 5: the same four estimators, with a disturbance on both states and a noisy voltmeter."
params: {guess: 0.6, noise: 5 mV}
solver: {step: 0.01, stop: 2 h}
blocks:
  load: {type: current_source, profile: udds, peak: 80 A}
  # The paper's v is 0.2 from peak to peak. Its E2 = 10 is read as ampere-seconds, out of 72,000.
  v:     {type: noise, distribution: uniform, std: 0.057735}
  cell:  {type: battery, cell: zou2014, soc0: 1.0, disturbance: [0.02, 1.3889e-4], inputs: {current: load, disturbance: v}}
  meter: {type: sensor, noise: $noise, inputs: cell.voltage}
  all:   {type: subsystem, diagram: zou2014-estimators, params: {guess: $guess}, inputs: [load, meter]}
  soc:
    type: scope
    title: Zou 2014 with disturbance and noise
    every: 100
    reference: true
    inputs: {true: cell.soc, luenberger: all.luenberger, sliding_mode: all.sliding_mode, kalman: all.kalman, pi_observer: all.pi_observer, ukf: all.ukf}
  error:
    type: score
    after: 30 min
    initial_error: 1 - $guess
    cost: true
    inputs: {reference: cell.soc, luenberger: all.luenberger, sliding_mode: all.sliding_mode, kalman: all.kalman, pi_observer: all.pi_observer, ukf: all.ukf}
