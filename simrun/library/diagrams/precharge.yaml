description: A chart precharges an inverter's DC link before it closes the main contactor. Set leak to 100 ohm to see it give up.
params: {capacitance: 2 mF, precharge: 50 ohm, internal: 0.1 ohm, leak: 20 kohm}
# Behind the closed contactor the link's time constant is 0.2 ms, so an explicit method would need a shorter step.
# The implicit one is stable, but overshoots for one step as the contactor closes: see it go with --set solver.step=1e-4.
solver: {step: 1 ms, stop: 1.5, method: trbdf2}
blocks:
  key: {type: step, time: 0.1}
  supervisor:
    type: chart
    inputs: {key: key, pack: pack.voltage, link: link}
    states:
      off:
        set: {relay: 0, main: 0}
        go: [{to: precharge, when: key}]
      precharge:
        set: {relay: 1, main: 0}
        go: [{to: closed, when: link > 0.98 * pack, for: 50 ms}, {to: fault, after: 1 s}]
      closed:
        set: {relay: 0, main: 1}
        go: [{to: off, when: not key}]
      fault:
        set: {relay: 0, main: 0}

  pack:
    type: battery
    cell: {capacity: 60 Ah, ocv: {soc: [0, 1], voltage: [320, 400]}, r0: $internal}
    soc0: 0.8
    inputs: current
  # A battery holds its voltage over a step. From its OCV and its resistance, the current is right within the step too.
  current:
    type: expression
    expr: (link - ocv) * (main / $internal + relay / ($internal + $precharge))
    unit: A
    inputs: {link: link, ocv: pack.ocv, main: supervisor.main, relay: supervisor.relay}
  rise: {type: expression, expr: (-current - link / $leak) / $capacitance, inputs: [current, link]}
  charge: {type: integrator, inputs: rise}
  link: {type: expression, expr: charge, unit: V, inputs: [charge]}

  is_gentle: {type: expression, expr: abs(current) < 100, inputs: [current]}
  inrush: {type: assert, message: the inrush current is over 100 A, inputs: is_gentle}
  start: {type: scope, title: Precharge, inputs: {pack: pack.voltage, link: link, current: current, state: supervisor.state}}
