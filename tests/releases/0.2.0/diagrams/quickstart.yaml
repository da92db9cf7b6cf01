description: A cell on the UDDS drive cycle, noisy sensors, and three estimators that start wrong with an imperfect model.
params:
  guess: 0.6
solver: {step: 1, stop: 2 h}
blocks:
  load: {type: current_source, profile: udds, peak: 70 A}
  # The real cell has aged: it has less capacity and more resistance than the estimators' model.
  cell:
    type: battery
    cell: {base: zou2014, capacity: 19.4 Ah, resistance_scale: 1.15}
    soc0: 0.95
    inputs: load
  ammeter:   {type: sensor, noise: 100 mA, offset: 50 mA, inputs: load}
  voltmeter: {type: sensor, noise: 5 mV, resolution: 1 mV, inputs: cell.voltage}

  counter: {type: coulomb_counter, cell: zou2014, soc0: $guess, inputs: ammeter}
  pi:      {type: pi_observer, cell: zou2014, soc0: $guess, inputs: {current: ammeter, voltage: voltmeter}}
  ekf:     {type: ekf, cell: zou2014, soc0: $guess, inputs: {current: ammeter, voltage: voltmeter}}

  soc:
    type: scope
    title: State of charge
    reference: true
    inputs: {true: cell.soc, ekf: ekf.soc, pi: pi.soc, counter: counter.soc}
  measured: {type: scope, title: What the estimators see, inputs: {current: ammeter, voltage: voltmeter}}
  error:
    type: score
    after: 20 min
    initial_error: 0.95 - $guess
    inputs: {reference: cell.soc, ekf: ekf.soc, pi: pi.soc, counter: counter.soc}
