description: "Tran 2018, Figures 3 and 4: the nonlinear observer with online RLS, beside the linear one and an EKF."
params:
  # All that the observers know of the impedance is this poor first guess. The EKF is given the true cell.
  guess: {base: tran2018, r0: 40 mohm, rc: [{r: 10 mohm, tau: 10 s}]}
solver: {step: 1, stop: 12752}
blocks:
  load:   {type: subsystem, diagram: tran2018-profile}
  cell:   {type: battery, cell: tran2018, soc0: 1.0, inputs: load}
  meters: {type: subsystem, diagram: meters, params: {current_noise: 5 mA, voltage_noise: 1 mV}, inputs: [load, cell.voltage]}
  rls:    {type: rls, cell: $guess, inputs: [meters.current, meters.voltage, nonlinear.soc]}
  nonlinear:
    type: nonlinear_observer
    cell: $guess
    k1: 0.01
    k2: 0.005
    inputs: &identified {current: meters.current, voltage: meters.voltage, r0: rls.r0, r1: rls.r1, tau: rls.tau}
  linear: {type: nonlinear_observer, cell: $guess, k1: 0.01, k2: 0.005, weighting: none, inputs: *identified}
  ekf:    {type: ekf, cell: tran2018, inputs: [meters.current, meters.voltage]}
  soc:
    type: scope
    title: Tran 2018, one cell
    reference: true
    inputs: {true: cell.soc, nonlinear_observer: nonlinear, linear_observer: linear, ekf: ekf}
  identified: {type: scope, title: "Identified online (true: 25 and 15 mohm, 15 s)", inputs: {r0: rls.r0, r1: rls.r1, tau: rls.tau}}
  error:
    type: score
    after: 30 min
    initial_error: 0.5
    cost: true
    inputs: {reference: cell.soc, nonlinear_observer: nonlinear, linear_observer: linear, ekf: ekf}
