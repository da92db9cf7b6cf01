description: Three cycles of a test protocol, each a 1 C discharge, a rest and a CC-CV charge.
params: {rate: 1C, cycles: 3}
solver: {step: 1, stop: 4 h}
blocks:
  cycler:
    type: protocol
    capacity: 2.9 Ah
    repeat: $cycles
    steps:
      - Discharge at $rate until 3.0 V
      - Rest for 30 minutes
      - Charge at C/2 until 4.15 V
      - Hold at 4.15 V until C/20
    inputs: cell.voltage
  cell: {type: battery, cell: ../cells/panasonic-18650pf.yaml, soc0: 0.95, inputs: cycler.current}
  end:  {type: stop, inputs: cycler.done}
  test:
    type: scope
    title: Three cycles
    inputs: {current: cycler.current, voltage: cell.voltage, ocv: cell.ocv, step: cycler.step}
