description: Every estimator on the cell with every key.
params: {cell: ../cells/with-residual.yaml}
solver: {step: 1, stop: 1 h}
blocks:
  load:    {type: sine, amplitude: 4 A, offset: -2 A, frequency: 0.004}
  cell:    {type: battery, cell: $cell, soc0: 0.9, inputs: load}
  amperes: {type: sensor, noise: 10 mA, offset: 10 mA, inputs: load}
  volts:   {type: sensor, noise: 2 mV, inputs: cell.voltage}
  never:   {type: constant, value: 0}
  ekf:                {type: ekf, cell: $cell, soc0: 0.6, inputs: &measured [amperes, volts, cell.temperature]}
  ukf:                {type: ukf, cell: $cell, soc0: 0.6, inputs: *measured}
  kalman:             {type: kalman, cell: $cell, soc0: 0.6, inputs: *measured}
  luenberger:         {type: luenberger, cell: $cell, soc0: 0.6, inputs: *measured}
  sliding_mode:       {type: sliding_mode, cell: $cell, soc0: 0.6, inputs: *measured}
  pi_observer:        {type: pi_observer, cell: $cell, soc0: 0.6, inputs: *measured}
  hinf_observer:      {type: hinf_observer, cell: $cell, soc0: 0.6, inputs: *measured}
  nonlinear_observer: {type: nonlinear_observer, cell: $cell, soc0: 0.6, inputs: *measured}
  counter:            {type: coulomb_counter, cell: $cell, soc0: 0.9, inputs: amperes}
  soc_estimator:
    type: soc_estimator
    cell: $cell
    soc0: 0.88
    soc0_std: 2 %
    capacity_std: 5 %
    inputs: {current: amperes, voltage: volts, temperature: cell.temperature, asleep: never, full: never}
  soc:
    type: scope
    inputs: [ekf, ekf.soc_std, ekf.voltage, ukf, ukf.soc_std, kalman, luenberger, sliding_mode, pi_observer, hinf_observer,
             nonlinear_observer, counter]
  error:    {type: score, after: 5 min, inputs: {reference: cell.soc, soc_estimator: soc_estimator}}
  voltage:  {type: score, after: 5 min, inputs: {reference: cell.voltage, soc_estimator: soc_estimator.voltage}}
