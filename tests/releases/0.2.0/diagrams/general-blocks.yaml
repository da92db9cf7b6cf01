description: The general blocks and the solver's settings that are new in this release, and a block that reads a file.
solver: {step: 0.1, stop: 20, method: trbdf2, loops: solve}
blocks:
  wave:    {type: sine, frequency: 0.2}
  square:  {type: pulse, period: 4, duty: 50 %}
  pair:    {type: stack, inputs: [wave, square]}
  mixed:   {type: gain, matrix: [[1, 2], [3, 4], [0, 1]], inputs: pair}
  slope:   {type: derivative, period: 0.2, inputs: wave}
  slow:    {type: rate_limiter, rising: 0.5, initial: -1, inputs: square}
  area:    {type: integrator, inputs: {u: wave, reset: square, initial: slow, upper: square}}
  stiff:   {type: transfer_function, num: [1], den: [0.001, 1], inputs: wave}
  tracker: {type: kalman_filter, a: [[-1, 0], [1, -2]], b: [1, 0], c: [[1, 0], [0, 1]], q: 1, r: [1, 2], p0: 3, inputs: [wave, pair]}
  guess:   {type: initial_guess, value: 2, inputs: root}
  root:    {type: expression, expr: x - (x ^ 2 - 3 - u), inputs: {x: guess, u: wave}}
  cell:    {type: battery, cell: ../cells/by-hand.yaml, soc0: 0.8, inputs: drain}
  drain:   {type: resistor, resistance: 0.5 ohm, inputs: {voltage: cell.voltage, enable: square}}
  gated:   {type: subsystem, diagram: smooth.yaml, enable: square, inputs: wave}
  log:     {type: from_file, path: replay-example.csv, between: linear}
  scaled:  {type: scaled, path: factor.txt, inputs: wave}
  mode:
    type: chart
    inputs: {u: wave}
    states:
      low:  {set: {y: -1}, go: [{to: high, when: u > 0.5}]}
      high: {set: {y: 2, seen: 1}, go: [{to: low, when: u < -0.5 and t < 15 s}]}
  holds:   {type: assert, message: the root is lost, inputs: root}
  all:
    type: scope
    inputs: [mixed, slope, slow, area, stiff, tracker, tracker.std, tracker.y, root, cell, drain, gated, log.current, scaled,
             mode.state, mode.y, mode.seen]
