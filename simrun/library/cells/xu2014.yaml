# Xu, Cao, Chen and Zou, International Journal of Electrical Power and Energy Systems 2014: Table 1.
# Its point at 99.4 % is left out, because it would make the top of the curve flat.
# The paper prints no OCV below 49.8 %: those points are assumed.
description: A 2.95 Ah cell with one slow RC branch
capacity: 2.95 Ah
ocv:
  soc:     [0,   0.05, 0.1,  0.2,  0.3,  0.4,  0.498, 0.605, 0.705, 0.802, 0.901, 0.9457, 1]
  voltage: [3.0, 3.25, 3.34, 3.44, 3.51, 3.56, 3.605, 3.673, 3.774, 3.863, 3.966, 4.039,  4.093]
r0: 57 mohm
rc: [{r: 85 mohm, c: 50430}]
