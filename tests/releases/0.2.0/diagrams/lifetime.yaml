description: A cell ages over 500 cycles, and soc_estimator follows its capacity and resistance.
params: {cycles: 500}
solver: {step: 5, stop: 100 h}
blocks:
  cycler:
    type: protocol
    capacity: 2.9 Ah
    repeat: $cycles
    steps:
      - Discharge at 1C until 3.1 V
      - Rest for 30 minutes
      - Charge at C/2 until 4.15 V
      - Hold at 4.15 V until C/20
      - Rest for 30 minutes
    inputs: cell.voltage
  cell:
    type: battery
    cell: ../cells/panasonic-18650pf.yaml
    soc0: 0.95
    ageing: {calendar: 5 %, cycling: 40 %, resistance: 2.5}
    inputs: cycler.current
  end: {type: stop, inputs: cycler.done}

  ammeter:   {type: sensor, offset: 5 mA, noise: 10 mA, inputs: cycler.current}
  voltmeter: {type: sensor, noise: 2 mV, inputs: cell.voltage}
  estimator: {type: soc_estimator, cell: ../cells/panasonic-18650pf.yaml, inputs: [ammeter, voltmeter]}

  capacity:
    type: scope
    title: Capacity
    every: 1000
    reference: true
    sigma: {estimate: std}
    inputs: {true: cell.capacity, estimate: estimator.capacity, std: estimator.capacity_std}
  resistance:
    type: scope
    title: Resistance, as a ratio to that of the new cell
    every: 1000
    inputs: {true: cell.resistance, estimate: estimator.resistance}
  error: {type: score, after: 1 h, inputs: {reference: cell.soc, estimate: estimator.soc}}
  learned: {type: score, after: 10 h, inputs: {reference: cell.capacity, estimate: estimator.capacity}}
