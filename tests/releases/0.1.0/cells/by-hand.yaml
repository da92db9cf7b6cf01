version: 1
description: A cell that uses the keys that the fitted ones do not
capacity: 2900 mAh
efficiency: 99 %
ocv: {polynomial: [0.6, -0.5, 0.9, 3.2]}
r0: {soc: [0, 1], temperature: [0, 25], values: [[0.09, 0.06], [0.04, 0.03]]}
rc:
  - {r: 15 mohm, c: 2 kF, saturation: 3 A}
  - {r: {temperature: [0, 25], values: [0.03, 0.01]}, tau: {soc: [0, 1], values: [200, 300]}}
resistance_scale: 1.1
temperature: 293.15 K
hysteresis: {voltage: 8 mV, rate: 30}
diffusion: {lead: 40 s, tau: 1 min}
thermal: {heat_capacity: 45 J/K, resistance: 8 K/W}
limits: {min: 2 V, max: 5 V}
