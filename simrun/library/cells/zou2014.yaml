# Zou, Xu, Mi, Cao and Chen, Energies 2014. Capacity, R and C, and the 3.0 and 4.15 V limits are the paper's.
# The paper prints no OCV curve: the points between the limits are assumed, as typical of an NMC cell.
description: A 20 Ah EIG NMC cell with one RC branch
capacity: 20 Ah
ocv:
  soc:     [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
  voltage: [3.0, 3.45, 3.53, 3.585, 3.63, 3.68, 3.76, 3.85, 3.94, 4.04, 4.15]
r0: 2.7 mohm
rc: [{r: 4.2 mohm, c: 25000}]
