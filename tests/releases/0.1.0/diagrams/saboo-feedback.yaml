description: "Saboo et al.: simple feedback and PI feedback, wired from plain blocks, beside a Kalman filter."
# The paper prints no parameters. Its drift appears only with a sensor offset or a capacity error, so there is an offset.
params: {start: 0.95, offset: 1 A}
solver: {step: 1, stop: 6000}
blocks:
  load:      {type: current_source, profile: udds, peak: 80 A}
  cell:      {type: battery, cell: zou2014, soc0: $start, disturbance: [1.15 mV, 0], inputs: load}
  ammeter:   {type: sensor, noise: 0.1 A, offset: $offset, inputs: load}
  voltmeter: {type: sensor, noise: 10 mV, inputs: cell.voltage}

  # Figure 2: the voltage error is added to the model's current, at 1 A for each volt.
  simple_model:   {type: battery, cell: zou2014, soc0: $start, inputs: simple_current}
  simple_error:   {type: sum, signs: "+-", inputs: [voltmeter, simple_model.voltage]}
  simple_delay:   {type: unit_delay, inputs: simple_error}
  simple_current: {type: sum, inputs: [ammeter, simple_delay]}

  # Figure 3: the same loop, with a PI controller in it.
  pi_model:   {type: battery, cell: zou2014, soc0: $start, inputs: pi_current}
  pi_error:   {type: sum, signs: "+-", inputs: [voltmeter, pi_model.voltage]}
  pi_delay:   {type: unit_delay, inputs: pi_error}
  controller: {type: pid, kp: 200, ki: 0.5, inputs: pi_delay}
  pi_current: {type: sum, inputs: [ammeter, controller]}

  kalman: {type: kalman, cell: zou2014, soc0: $start, q: [1.33e-6, 1e-7], r: 1e-4, p0: [1e-4, 0.1], inputs: [ammeter, voltmeter]}

  soc:
    type: scope
    title: Simple feedback, PI feedback and a Kalman filter
    reference: true
    inputs: {true: cell.soc, simple: simple_model.soc, pi: pi_model.soc, kalman: kalman.soc}
  error:
    type: score
    after: 5 min
    inputs: {reference: cell.soc, simple: simple_model.soc, pi: pi_model.soc, kalman: kalman.soc}
