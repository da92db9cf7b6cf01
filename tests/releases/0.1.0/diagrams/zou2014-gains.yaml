description: "Zou 2014: search a PI observer's four gains for a step of 1 s, beside a Kalman filter. Run it with `simrun tune`."
solver: {step: 1, stop: 2 h}
blocks:
  load:  {type: current_source, profile: udds, peak: 80 A}
  v:     {type: noise, distribution: uniform, std: 0.057735}
  cell:  {type: battery, cell: zou2014, disturbance: [0.02, 1.3889e-4], inputs: {current: load, disturbance: v}}
  meter: {type: sensor, noise: 5 mV, inputs: cell.voltage}
  pi:     {type: pi_observer, cell: zou2014, soc0: 0.6, kp: [0.05, 0.002], ki: [3e-4, 1e-4], inputs: [load, meter]}
  kalman: {type: kalman, cell: zou2014, soc0: 0.6, q: [1.33e-6, 1e-9], r: 1e-3, p0: [1e-4, 0.1], inputs: [load, meter]}
  soc:   {type: scope, title: PI observer and Kalman filter at 1 Hz, reference: true, inputs: {true: cell.soc, pi_observer: pi, kalman: kalman}}
  error: {type: score, initial_error: 0.4, inputs: {reference: cell.soc, pi_observer: pi, kalman: kalman}}
tune:
  minimize: error.pi_observer.mae
  parameters:
    pi.kp.0: [1e-4, 1, log]
    pi.kp.1: [1e-4, 0.4, log]
    pi.ki.0: [1e-7, 0.1, log]
    pi.ki.1: [1e-7, 0.1, log]
