description: Each stored cell from full to empty and back, on a changing current and at five temperatures.
solver: {step: 2, stop: 8000}
blocks:
  mean:    {type: step, time: 4000, before: -2.3 A, after: 2.2 A}
  ripple:  {type: sine, amplitude: 4 A, frequency: 0.013}
  load:    {type: sum, inputs: [mean, ripple]}
  degrees: {type: constant, value: [-20, -5, 10, 25, 45]}
  nca:     {type: battery, cell: ../cells/panasonic-18650pf.yaml, soc0: 0.9, inputs: [load, degrees]}
  lfp:     {type: battery, cell: ../cells/a123-26650.yaml, inputs: [load, degrees]}
  by_hand: {type: battery, cell: ../cells/by-hand.yaml, inputs: {current: load, ambient: degrees}}
  aged:    {type: pack, cell: {base: ../cells/a123-26650.yaml, resistance_scale: 1.4}, series: 2, parallel: 2, spread: {capacity: 3 %}, inputs: load}
  voltage: {type: scope, inputs: [nca, lfp, by_hand, by_hand.temperature, aged]}
