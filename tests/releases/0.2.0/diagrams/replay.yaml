description: "Every estimator on your own log and cell: simrun replay --set log=FILE --set cell=CELL.yaml"
params:
  log: replay-example.csv  # a short simulated drive, to be replaced
  cell: ../cells/panasonic-18650pf.yaml
  soc0: auto   # the true SOC at the log's first row; auto finds it from the voltage
  temperature: auto  # in degC, for a log that has no such column
  guess: 0.6   # where the estimators start
  start: 0 s   # skip the log's beginning
  offset: 0 A  # an error to add to the current
solver: {step: 1}
blocks:
  log:       {type: cell_log, path: $log, cell: $cell, soc0: $soc0, temperature: $temperature, start: $start}
  reference: {type: coulomb_counter, cell: $cell, inputs: [log.current, log.charge, log.soc0]}
  ammeter:   {type: sensor, offset: $offset, inputs: log.current}

  soc_estimator:      {type: soc_estimator, cell: $cell, soc0: $guess, inputs: &measured [ammeter, log.voltage, log.temperature]}
  ekf:                {type: ekf, cell: $cell, soc0: $guess, inputs: *measured}
  ukf:                {type: ukf, cell: $cell, soc0: $guess, inputs: *measured}
  kalman:             {type: kalman, cell: $cell, soc0: $guess, inputs: *measured}
  luenberger:         {type: luenberger, cell: $cell, soc0: $guess, inputs: *measured}
  sliding_mode:       {type: sliding_mode, cell: $cell, soc0: $guess, inputs: *measured}
  pi_observer:        {type: pi_observer, cell: $cell, soc0: $guess, inputs: *measured}
  hinf_observer:      {type: hinf_observer, cell: $cell, soc0: $guess, inputs: *measured}
  nonlinear_observer: {type: nonlinear_observer, cell: $cell, soc0: $guess, inputs: *measured}
  coulomb_counter:    {type: coulomb_counter, cell: $cell, soc0: $guess, inputs: ammeter}

  soc:
    type: scope
    title: The recommended estimator
    reference: reference
    sigma: {soc_estimator: std}
    inputs: {reference: reference, soc_estimator: soc_estimator, std: soc_estimator.soc_std}
  all:
    type: scope
    title: Every estimator
    reference: reference
    inputs: &all [reference, soc_estimator, ekf, ukf, kalman, luenberger, sliding_mode, pi_observer, hinf_observer, nonlinear_observer, coulomb_counter]
  error: {type: score, inputs: *all}
