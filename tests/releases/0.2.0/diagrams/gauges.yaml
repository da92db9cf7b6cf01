description: The blocks of a BMS on the true SOC of the cell with every key, and a car.
solver: {step: 1, stop: 40 min}
blocks:
  load: {type: current_source, profile: us06, peak: 9 A}
  cell: {type: battery, cell: ../cells/by-hand.yaml, soc0: [0.55, 0.9], ageing: {cycling: 90 %}, inputs: load}
  limits:
    type: power_limits
    cell: ../cells/by-hand.yaml
    horizon: 30 s
    min_voltage: 3 V
    max_voltage: 4.2 V
    max_discharge: 12 A
    max_charge: 6 A
    inputs: [load, cell.voltage, cell.soc, cell.temperature, cell.resistance, cell.capacity]
  uncertain: {type: power_limits, cell: ../cells/with-residual.yaml, period: 2, inputs: [load, cell.voltage, cell.soc, cell.temperature]}
  energy:  {type: energy, cell: ../cells/with-residual.yaml, average: 2 min, longest: 10 h, inputs: [cell.soc, cell.capacity, load]}
  usable:  {type: usable_soc, inputs: [cell.soc, cell.capacity]}
  display: {type: soc_display, rate: 0.001, empty: 5 %, full: 95 %, rest: 50 mA, inputs: [usable.soc, load]}
  clear:   {type: pulse, period: 500, duty: 1 %}
  low:     {type: monitor, lower: 3.5 V, upper: 4.1 V, delay: 3 s, latch: true, inputs: [cell.voltage, clear]}
  most:    {type: constant, value: 40 kW}
  car:
    type: vehicle
    mass: 1800
    rolling: 0.012
    drag_area: 0.6
    efficiency: 0.9
    recovery: 0.5
    auxiliary: 500 W
    inputs: [load.speed, most, most]
  all:
    type: scope
    inputs: [limits.discharge_current, limits.charge_current, limits.discharge_power, limits.charge_power, energy.energy,
             energy.time_to_empty, energy.time_to_full, usable.soc, usable.capacity, display, low, car.power, car.speed]
  with_residual: {type: scope, inputs: [uncertain.discharge_current, uncertain.charge_current]}
