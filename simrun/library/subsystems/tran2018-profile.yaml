description: The current of Tran et al. (2018), a rest of 30 min and eight UDDS cycles of 15 % each, three of them reversed.
outputs: {current: current}
blocks:
  udds: {type: current_source, profile: udds, peak: 5.95 A, start: 30 min}
  direction:
    type: table
    between: hold
    time:  [0, 4538, 5907, 7276, 8645, 10014, 11383]
    value: [1, -1,   1,    -1,   1,    -1,    1]
  current: {type: product, inputs: [udds, direction]}
