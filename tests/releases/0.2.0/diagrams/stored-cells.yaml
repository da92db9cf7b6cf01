description: Each stored cell from full to nearly empty and back, on a changing current and at five temperatures.
solver: {step: 2, stop: 8000}
blocks:
  mean:    {type: step, time: 4000, before: -2.1 A, after: 2 A}
  ripple:  {type: sine, amplitude: 3 A, frequency: 0.013}
  load:    {type: sum, inputs: [mean, ripple]}
  degrees: {type: constant, value: [-15, -5, 10, 25, 45]}
  nca:     {type: battery, cell: ../cells/panasonic-18650pf.yaml, soc0: 0.95, inputs: [load, degrees]}
  lfp:     {type: battery, cell: ../cells/a123-26650.yaml, inputs: [load, degrees]}
  by_hand: {type: battery, cell: ../cells/with-residual.yaml, inputs: {current: load, ambient: degrees}}
  ageing:
    type: battery
    cell: ../cells/by-hand.yaml
    ageing: {calendar: 30 %, cycling: 90 %, resistance: 2, doubling: 10 degC}
    inputs: {current: load, ambient: degrees}
  plant:
    type: scope
    inputs: [nca, lfp, by_hand, by_hand.soc, by_hand.ocv, by_hand.temperature, ageing, ageing.capacity, ageing.resistance]
