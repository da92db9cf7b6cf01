version: 1
description: The general blocks, a subsystem, units, params, and blocks from a plugin.
params: {k: 2, rest: 3 s, warm: 303.15 K}
solver: {step: 50 ms, stop: $rest + 17 s, method: heun, seed: 3}
blocks:
  now:      {type: clock}
  wave:     {type: sine, amplitude: $k / 2, frequency: 0.2, phase: 30 deg}
  sweep:    {type: chirp, f0: 0.05, f1: 0.5, time: 20}
  square:   {type: pulse, period: 4, duty: 25 %, start: 0.5, offset: -0.2}
  slope:    {type: ramp, slope: 0.1, start: $rest}
  points:   {type: table, time: [0, 3, 7], value: [0, 1, -1], repeat: true}
  hiss:     {type: noise, std: 0.1, count: 3, period: 0.2}
  room:     {type: step, time: 5, before: 20 degC, after: $warm}
  hot:      {type: relay, on_at: 300 K, off_at: 22 degC, inputs: room}
  error:    {type: sum, signs: "+-", inputs: [square, plant]}
  control:  {type: pid, kp: $k, ki: 3, kd: 0.1, n: 10, lower: -2, upper: 2, anti_windup: back_calculation, inputs: error}
  late:     {type: transport_delay, delay: 0.12, inputs: control}
  plant:    {type: transfer_function, num: [1], den: [1, 1], inputs: late}
  two:      {type: state_space, a: [[-1, 0], [1, -2]], b: [1, 0], c: [[1, 0], [0, 1]], inputs: wave}
  discrete: {type: transfer_function, num: [0.2], den: [1, -0.8], period: 0.2, inputs: wave}
  area:     {type: integrator, upper: 1, inputs: {u: points, reset: square}}
  formula:  {type: expression, expr: "max(a, b) ^ 2 if a > 0 and t > 1 s else $k * atan2(a, 2) % 0.3", inputs: {a: wave, b: sweep}}
  ratio:    {type: product, operations: "*/", inputs: [wave, room]}
  bent:     {type: math, function: tanh, inputs: slope}
  above:    {type: compare, operator: ">", value: 0.3, inputs: wave}
  odd:      {type: logic, operator: xor, inputs: [above, hot]}
  chosen:   {type: switch, threshold: 0.5, inputs: [wave, odd, sweep]}
  clipped:  {type: saturation, lower: -0.5, upper: 0.2, inputs: wave}
  gap:      {type: dead_zone, lower: -0.5, upper: 0.2, inputs: wave}
  coarse:   {type: quantizer, interval: 0.25, inputs: sweep}
  slow:     {type: rate_limiter, rising: 0.5, inputs: square}
  curve:    {type: lookup, x: [-1, 0, 2], y: [3, 1, 4], inputs: wave}
  surface:  {type: lookup2d, x: [-1, 1], y: [0, 1], z: [[1, 2], [3, 5]], inputs: [wave, slope]}
  before:   {type: unit_delay, period: 0.5, initial: 1, inputs: wave}
  held:     {type: zoh, period: 1, inputs: now}
  fast:     {type: high_pass, cutoff: 0.3, inputs: square}
  meter:    {type: sensor, gain: 1.01, offset: 0.5 degC, noise: 0.1, resolution: 0.05, delay: 0.3, dropout: 10 %, inputs: room}
  scaled:   {type: gain, gain: [1, 2, 3], inputs: hiss}
  average:  {type: mean, inputs: scaled}
  lowest:   {type: min, inputs: scaled}
  highest:  {type: max, inputs: scaled}
  added:    {type: total, inputs: scaled}
  second:   {type: pick, index: 1, inputs: scaled}
  inner:    {type: subsystem, diagram: smooth.yaml, params: {cutoff: 0.2}, inputs: {raw: square}}
  lag:      {type: first_order, tau: [1 s, 3 s], inputs: square}
  peak:     {type: peak_power, period: 0.1, inputs: [wave, room]}
  kit:      {type: every_tool, inputs: scaled}
  median:   {type: median, period: 5, inputs: {u: wave}}
  all:
    type: scope
    inputs: [control, plant, two, two.y2, discrete, area, formula, ratio, bent, chosen, clipped, gap, coarse, slow, curve, surface,
             before, held, fast, meter, average, lowest, highest, added, second, inner, inner.rest, lag, peak.peak, kit, median]
  tracking: {type: score, after: 2 s, band: 0.5, inputs: {reference: square, plant: plant}}
