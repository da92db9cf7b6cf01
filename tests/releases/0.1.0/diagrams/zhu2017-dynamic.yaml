description: "Zhu 2017, dynamic test: the H-infinity observer beside an EKF, with a current that changes every minute or two."
params:
  gain: [-2.56e-5, -0.0023, 0.536]  # as printed; --set gain=lmi designs one
solver: {step: 1, stop: 2700}
blocks:
  load:
    type: table
    between: hold
    repeat: true
    time:  [0, 60, 180, 240, 360, 420, 480, 600, 660]
    value: [-12 A, -36 A, 0 A, -24 A, -48 A, 12 A, -30 A, -6 A, -12 A]
  bench: {type: subsystem, diagram: zhu2017-bench, params: {gain: $gain}, inputs: load}
  soc:
    type: scope
    title: Zhu 2017, dynamic test
    reference: true
    inputs: {true: bench.soc, hinf_observer: bench.hinf_observer, ekf: bench.ekf}
  error:
    type: score
    initial_error: 0.35
    cost: true
    inputs: {reference: bench.soc, hinf_observer: bench.hinf_observer, ekf: bench.ekf}
