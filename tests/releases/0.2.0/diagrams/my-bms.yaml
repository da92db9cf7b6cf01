description: A battery management system for a series string, with an estimator and limits for each cell.
params:
  cell: ../cells/panasonic-18650pf.yaml
  soc0: 0.5
  min_voltage: 3.0 V
  max_voltage: 4.15 V
  max_discharge: 10 A
  max_charge: 2.9 A
  bleed: 50 mA
inputs: [current, voltage, temperature, plugged]
outputs:
  soc: display
  discharge_current: discharge
  charge_current: charge
  closed: supervisor.closed
  driving: supervisor.driving
  charging: supervisor.charging
  balance: balancer
  energy: energy
  cell_soc: estimator.soc
  state: supervisor.state
blocks:
  # Each cell carries the string's current, less its own bleed.
  through:   {type: sum, inputs: [current, balancer]}
  estimator: {type: soc_estimator, cell: $cell, soc0: $soc0, inputs: [through, voltage, temperature]}
  usable:    {type: usable_soc, inputs: [estimator.soc, estimator.capacity]}
  display:   {type: soc_display, empty: 5 %, full: 95 %, rest: 50 mA, inputs: [usable.soc, current]}

  # The string is empty when its weakest cell is, so what the others then still hold does not count.
  left:     {type: expression, expr: soc - usable * charge / capacity, inputs: {soc: estimator.soc, capacity: estimator.capacity, usable: usable.soc, charge: usable.capacity}}
  stored:   {type: energy, cell: $cell, inputs: [estimator.soc, estimator.capacity]}
  stranded: {type: energy, cell: $cell, inputs: [left, estimator.capacity]}
  net:      {type: sum, signs: "+-", inputs: [stored, stranded]}
  energy:   {type: total, inputs: net}

  limits:
    type: power_limits
    cell: $cell
    horizon: 10 s
    min_voltage: $min_voltage
    max_voltage: $max_voltage
    max_discharge: $max_discharge
    max_charge: $max_charge
    inputs: [through, voltage, estimator.soc, temperature, estimator.resistance, estimator.capacity]
  weakest_out: {type: min, inputs: limits.discharge_current}
  weakest_in:  {type: min, inputs: limits.charge_current}
  # The limits reach the car one sample later, as they would over a bus.
  last_out:  {type: unit_delay, inputs: weakest_out}
  last_in:   {type: unit_delay, inputs: weakest_in}
  discharge: {type: expression, expr: limit if closed else 0, unit: A, inputs: {limit: last_out, closed: supervisor.closed}}
  charge:    {type: expression, expr: limit if closed else 0, unit: A, inputs: {limit: last_in, closed: supervisor.closed}}

  window:  {type: monitor, lower: $min_voltage - 0.3 V, upper: $max_voltage + 0.1 V, delay: 2 s, latch: true, inputs: voltage}
  heat:    {type: monitor, upper: 60 degC, delay: 5 s, latch: true, inputs: temperature}
  trips:   {type: logic, operator: or, inputs: [window, heat]}
  tripped: {type: max, inputs: trips}

  supervisor:
    type: chart
    inputs: {plugged: plugged, tripped: tripped, room: charge}
    states:
      starting:
        set: {closed: 0, driving: 0, charging: 0}
        go: [{to: fault, when: tripped}, {to: driving, after: 5 s}]
      driving:
        set: {closed: 1, driving: 1, charging: 0}
        go: [{to: fault, when: tripped}, {to: charging, when: plugged}]
      charging:
        set: {driving: 0, charging: 1}
        go: [{to: fault, when: tripped}, {to: driving, when: not plugged}, {to: full, when: room < 0.05 * $max_charge, for: 1 min}]
      full:
        set: {charging: 0}
        go: [{to: fault, when: tripped}, {to: driving, when: not plugged}]
      fault:
        set: {closed: 0, driving: 0, charging: 0}

  may_bleed: {type: logic, operator: and, inputs: [plugged, supervisor.closed]}
  balancer:  {type: balancer, threshold: 1 %, current: $bleed, period: 10 s, inputs: [estimator.soc, may_bleed]}
