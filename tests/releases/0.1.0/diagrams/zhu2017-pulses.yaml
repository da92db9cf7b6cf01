description: "Zhu 2017: the pulse test that identifies the cell. Give its test.csv to `simrun fit --method pulse`."
solver: {step: 1, stop: 52200}
blocks:
  # 24 A for 3 min takes 5 % of the charge; each pulse is followed by 40 min of rest.
  load:  {type: pulse, amplitude: -24 A, period: 2580, duty: 0.06976744, start: 600}
  cell:  {type: battery, cell: zhu2017, soc0: 1.0, inputs: load}
  meter: {type: sensor, noise: 0.5 mV, inputs: cell.voltage}
  test:  {type: scope, title: Pulses and rests, inputs: {current: load, voltage: meter}}
