params: {cutoff: 0.1 Hz}
inputs: [raw]
outputs: {smooth: filter, rest: difference}
blocks:
  filter:     {type: low_pass, cutoff: $cutoff, inputs: raw}
  difference: {type: sum, signs: "+-", inputs: [raw, filter]}
