description: Outputs 1 from the step after its input is first not 0, and stays there.
inputs: [set]
outputs: {out: memory}
blocks:
  either: {type: logic, operator: or, inputs: [set, memory]}
  memory: {type: unit_delay, inputs: either}
