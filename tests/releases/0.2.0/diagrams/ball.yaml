description: A bouncing ball, whose speed is reset to a signal at each impact.
params: {restitution: 0.8}
solver: {step: 1 ms, stop: 22}
blocks:
  gravity: {type: constant, value: -9.81}
  speed:   {type: integrator, initial: 15, reset: level, inputs: {u: gravity, reset: hits, initial: rebound}}
  height:  {type: integrator, initial: 10, lower: 0, inputs: speed}
  hits:    {type: expression, expr: height <= 0 and speed < 0, inputs: [height, speed]}
  rebound: {type: gain, gain: -$restitution, inputs: speed}
  flight:  {type: scope, title: A bouncing ball, every: 5, inputs: [height, speed]}
