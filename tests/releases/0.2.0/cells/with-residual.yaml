base: by-hand.yaml
residual:
  rmse: 8 mV
  load: 3 A
  voltage: {soc: [0, 1], temperature: [0, 25], values: [[0.04, 0.015], [0.02, 0.006]]}
