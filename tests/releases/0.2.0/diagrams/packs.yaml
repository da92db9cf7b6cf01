description: The cell with every key in a string, and in parallel groups that age and are balanced.
solver: {step: 1, stop: 40 min, seed: 2}
blocks:
  load:   {type: sine, amplitude: 4 A, offset: -2 A, frequency: 0.004}
  string: {type: pack, cell: ../cells/with-residual.yaml, series: 2, soc0: [0.6, 0.9], inputs: load}
  groups:
    type: pack
    cell: ../cells/with-residual.yaml
    series: 2
    parallel: 2
    soc0: 0.6
    spread: {capacity: 3 %, resistance: 10 %, soc0: 3 %}
    ageing: {calendar: 20 %, cycling: 50 %}
    inputs: {current: load, balance: bleed}
  bleed:  {type: balancer, threshold: 0.2 %, current: 50 mA, period: 10 s, inputs: groups.group_soc}
  series: {type: scope, inputs: [string.voltage, string.soc, string.temperature]}
  parallel:
    type: scope
    inputs: [groups.voltage, groups.soc, groups.temperature, groups.cell_current, groups.group_voltage, groups.group_soc,
             groups.capacity, groups.resistance, bleed]
