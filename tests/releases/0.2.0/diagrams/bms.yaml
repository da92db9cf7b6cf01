description: A car on 96 unequal cells, with a whole BMS. It drives until it is derated, charges and balances, and drives on until a sensor fails.
params: {cells: 4, strings: 480, soc0: 0.45, plug_in: 10 min, unplug: 25 min, fault: 28 min}
solver: {step: 1, stop: 30 min}
blocks:
  trace:   {type: current_source, profile: us06, peak: 0}
  plugged: {type: expression, expr: $plug_in <= t < $unplug}
  target:  {type: expression, expr: 0 if plugged else trace, unit: m/s, inputs: {trace: trace.speed, plugged: plugged}}

  # One string is simulated, and stands for all that are in parallel.
  last_voltage: {type: unit_delay, initial: 3.7 * $cells, inputs: pack.voltage}
  may_draw:  {type: expression, expr: $strings * v * i * on, unit: W, inputs: {v: last_voltage, i: bms.discharge_current, on: bms.driving}}
  may_store: {type: expression, expr: $strings * v * i * on, unit: W, inputs: {v: last_voltage, i: bms.charge_current, on: bms.driving}}
  car: {type: vehicle, inputs: [target, may_draw, may_store]}
  current:
    type: expression
    expr: closed * (power / ($strings * v) + charging * allowed)
    unit: A
    inputs: {closed: bms.closed, power: car.power, v: last_voltage, charging: bms.charging, allowed: bms.charge_current}

  pack:
    type: pack
    series: $cells
    cell: {base: ../cells/panasonic-18650pf.yaml, temperature: 15 degC, thermal: {heat_capacity: 45 J/K, resistance: 12 K/W}}
    soc0: $soc0
    spread: {capacity: 1 %, resistance: 5 %, soc0: 1.5 %}
    inputs: {current: current, balance: bms.balance}

  ammeter:      {type: sensor, gain: 1.005, offset: 10 mA, noise: 10 mA, inputs: current}
  voltmeters:   {type: sensor, noise: 1 mV, resolution: 0.5 mV, inputs: pack.group_voltage}
  thermometers: {type: sensor, noise: 0.2 degC, resolution: 0.1 degC, inputs: pack.temperature}
  # The fault: the wire to the fullest cell's voltmeter breaks, and it reads 0.
  fullest: {type: max, inputs: pack.group_soc}
  read:    {type: expression, expr: 0 if t >= $fault and soc == fullest else v, unit: V, inputs: {v: voltmeters, soc: pack.group_soc, fullest: fullest}}
  bms:     {type: subsystem, diagram: my-bms.yaml, inputs: [ammeter, read, thermometers, plugged]}

  in_window: {type: expression, expr: 2.9 V < v < 4.2 V, inputs: {v: pack.group_voltage}}
  in_range:  {type: expression, expr: 0 < soc < 1 and heat < 55 degC, inputs: {soc: pack.soc, heat: pack.temperature}}
  is_safe:   {type: expression, expr: t < $fault + 5 s or not closed, inputs: {closed: bms.closed}}
  voltages:  {type: assert, message: a cell has left its voltage window, inputs: in_window}
  states:    {type: assert, message: a cell is over full or empty or too hot, inputs: in_range}
  opens:     {type: assert, message: the contactor is still closed after the fault, inputs: is_safe}

  floor: {type: expression, expr: -limit, unit: A, inputs: {limit: bms.discharge_current}}
  drive:
    type: scope
    title: The car and its limits
    inputs: {target: target, speed: car.speed, current: current, discharge limit: floor, charge limit: bms.charge_current, state: bms.state}
  cells:
    type: scope
    title: The cells
    every: 5
    inputs: {voltage: pack.group_voltage, temperature: pack.temperature, bleed: bms.balance}
  charge:
    type: scope
    title: SOC and energy
    every: 10
    inputs: {true: pack.soc, estimate: bms.cell_soc, shown: bms.soc, energy of one string: bms.energy}
  error: {type: score, after: 1 min, inputs: {reference: pack.soc, estimate: bms.cell_soc}}
