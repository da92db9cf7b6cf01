description: "Zhu 2017, static test: the H-infinity observer beside an EKF, at a constant 24 A."
params:
  gain: [-2.56e-5, -0.0023, 0.536]  # as printed; --set gain=lmi designs one
solver: {step: 1, stop: 2700}
blocks:
  load:  {type: constant, value: -24 A}
  bench: {type: subsystem, diagram: zhu2017-bench, params: {gain: $gain}, inputs: load}
  soc:
    type: scope
    title: Zhu 2017, static test
    reference: true
    inputs: {true: bench.soc, hinf_observer: bench.hinf_observer, ekf: bench.ekf}
  error:
    type: score
    initial_error: 0.35
    cost: true
    inputs: {reference: bench.soc, hinf_observer: bench.hinf_observer, ekf: bench.ekf}
