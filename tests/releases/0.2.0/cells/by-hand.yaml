version: 1
description: A cell that uses every key but `residual`
capacity: 2900 mAh
efficiency: 98 %
ocv: {soc: [0, 0.1, 0.3, 0.6, 0.9, 1], voltage: [3.0, 3.42, 3.58, 3.8, 4.06, 4.2]}
r0: {soc: [0, 0.2, 1], temperature: [0, 25], values: [[0.12, 0.07, 0.06], [0.06, 0.035, 0.03]]}
rc:
  - {r: 15 mohm, c: {temperature: [0, 25], values: [300, 600]}, saturation: {temperature: [0, 25], values: [1, 3]}}
  - {r: {soc: [0, 0.2, 1], values: [0.04, 0.012, 0.01]}, tau: {soc: [0, 0.5, 1], values: [60, 200, 300]}}
  - {r: 8 mohm, tau: 2 s, saturation_voltage: 50 mV}
resistance_scale: 1.1
temperature: 293.15 K
hysteresis: {voltage: {soc: [0, 1], values: [0.012, 0.006]}, rate: 30}
diffusion: {lead: {soc: [0, 1], temperature: [0, 25], values: [[120, 90], [50, 40]]}, tau: 1 min}
knee: 20 %
thermal: {heat_capacity: 45 J/K, resistance: 8 K/W}
limits: {min: 2.5 V, max: 4.4 V}
