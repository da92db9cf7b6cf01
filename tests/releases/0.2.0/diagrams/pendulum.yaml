description: An inverted pendulum on a cart, balanced by LQR on an observer's estimate. Try `linearize --loop force`.
params: {cart: 1, bob: 0.2, length: 0.5, tilt: 5 deg}
solver: {step: 5 ms, stop: 10}
blocks:
  # The state is position, speed, angle and spin. The gains are for the default params, and for the upright position.
  target: {type: step, time: 4, after: 0.5}
  zero:   {type: constant, value: 0}
  wanted: {type: stack, inputs: [target, zero, zero, zero]}
  error:  {type: sum, signs: "+-", inputs: [wanted, observer.y]}
  # LQR with Q = diag(10, 1, 100, 1) and R = 1.
  force:  {type: gain, matrix: [-3.16, -4.48, -41.32, -8.64], inputs: error}

  acceleration:
    type: expression
    expr: (force + $bob * sin(angle) * ($length * spin^2 - 9.81 * cos(angle))) / ($cart + $bob * sin(angle)^2)
    inputs: [force, angle, spin]
  swing:    {type: expression, expr: (9.81 * sin(angle) - acceleration * cos(angle)) / $length, inputs: [angle, acceleration]}
  speed:    {type: integrator, inputs: acceleration}
  position: {type: integrator, inputs: speed}
  spin:     {type: integrator, inputs: swing}
  angle:    {type: integrator, initial: $tilt, inputs: spin}

  # x' = (A - L C) x + B force + L (position, angle), with its poles near -14 +- 11j.
  observer:
    type: state_space
    a: [[-27.06, 1, 0.04, 0], [-316.23, 0, 0.068, 0], [0.04, 0, -27.95, 1], [0.07, 0, -317.106, 0]]
    b: [[0, 27.06, -0.04], [1, 316.23, -2.03], [0, -0.04, 27.95], [-2, -0.07, 340.65]]
    c: [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    inputs: [force, position, angle]

  cart:  {type: scope, title: The cart, unit: m, inputs: [target, position]}
  pole:  {type: scope, title: The pendulum, unit: rad, inputs: {angle: angle, estimate: observer.y3}}
