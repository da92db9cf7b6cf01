description: The current and voltage sensors of a low-cost battery management system.
params: {current_noise: 20 mA, current_offset: 0 A, voltage_noise: 2 mV, voltage_resolution: 1 mV}
inputs: [current, voltage]
outputs: {current: ammeter, voltage: voltmeter}
blocks:
  ammeter:   {type: sensor, noise: $current_noise, offset: $current_offset, inputs: current}
  voltmeter: {type: sensor, noise: $voltage_noise, resolution: $voltage_resolution, inputs: voltage}
