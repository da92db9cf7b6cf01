description: The test bench of Zhu et al. (2017), with cheap sensors, the H-infinity observer and an EKF.
params: {gain: [-2.56e-5, -0.0023, 0.536], guess: 0.6}
inputs: [current]
outputs: {soc: cell.soc, hinf_observer: hinf_observer, ekf: ekf}
blocks:
  # The paper's model fits poorly below 20 % SOC, so here the real cell's resistance rises towards empty.
  cell:
    type: battery
    cell: {base: zhu2017, r0: {soc: [0.1, 0.3, 0.5], values: [13.5 mohm, 11.4 mohm, 10.822 mohm]}}
    soc0: 0.95
    inputs: current
  ammeter:       {type: sensor, offset: 0.2 A, noise: 0.1 A, inputs: current}
  voltmeter:     {type: sensor, uniform: 10 mV, spike: 50 mV, spike_rate: 1 %, inputs: cell.voltage}
  hinf_observer: {type: hinf_observer, cell: zhu2017, soc0: $guess, gain: $gain, inputs: [ammeter, voltmeter]}
  ekf:           {type: ekf, cell: zhu2017, soc0: $guess, inputs: [ammeter, voltmeter]}
