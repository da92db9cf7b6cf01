description: A 2RC cell under a sine current, a noisy voltmeter and three estimators, for a million steps.
solver: {step: 0.1, stop: 100000, method: euler}
blocks:
  load:    {type: sine, amplitude: 20, frequency: 0.005}
  cell:    {type: battery, cell: zhu2017, soc0: 0.9, inputs: load}
  meter:   {type: sensor, noise: 10 mV, inputs: cell.voltage}
  counter: {type: coulomb_counter, cell: zhu2017, soc0: 0.9, inputs: load}
  pi:      {type: pi_observer, cell: zhu2017, soc0: 0.6, inputs: [load, meter]}
  ekf:     {type: ekf, cell: zhu2017, soc0: 0.6, q: [1e-7, 1e-7, 1e-9], r: 1e-4, p0: [1e-4, 1e-4, 0.1], inputs: [load, meter]}
  soc:     {type: scope, every: 1000, inputs: {true: cell.soc, ekf: ekf.soc, pi: pi.soc, counter: counter.soc}}
  error:   {type: score, after: 30 min, inputs: {reference: cell.soc, ekf: ekf.soc, pi: pi.soc}}
