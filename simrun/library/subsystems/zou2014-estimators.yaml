description: The four estimators of Zou et al. (2014) with the paper's gains, and a UKF with simrun's defaults.
# The paper's Table 1 works only with SOC in percent and a step of at most 0.05 s. These are its gains in SI units,
# with Q per second for a step of 0.01 s. It prints no P0, so P0 = Q is assumed.
params: {guess: 0.6}
inputs: [current, voltage]
outputs: {luenberger: luenberger, sliding_mode: sliding_mode, kalman: kalman, pi_observer: pi_observer, ukf: ukf}
blocks:
  luenberger:   {type: luenberger, cell: zou2014, soc0: $guess, gain: [2.1, 2.997], inputs: [current, voltage]}
  sliding_mode: {type: sliding_mode, cell: zou2014, soc0: $guess, gain: [0.7, 0.8], rho: [5, 0.401], inputs: [current, voltage]}
  kalman:       {type: kalman, cell: zou2014, soc0: $guess, q: [0.1, 0.174], r: 499.8, p0: [1e-3, 1.74e-3], inputs: [current, voltage]}
  pi_observer:  {type: pi_observer, cell: zou2014, soc0: $guess, kp: [20, 0.099], ki: [0.12, 0.2], inputs: [current, voltage]}
  ukf:          {type: ukf, cell: zou2014, soc0: $guess, inputs: [current, voltage]}
