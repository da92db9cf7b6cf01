# Zhu, Xiong, Yang, Huang and Hu, Energies 2017: Table 1 and equation 12. Every number is the paper's.
# Assumed: a coulombic efficiency of 1, and a straight OCV beyond empty and full.
description: Ten Sony US18650GR cells of 2.4 Ah in parallel, with two RC branches
capacity: 24 Ah
ocv: {polynomial: [-36.93, 142.4, -214.8, 158, -56.25, 7.9, 0.4, 3.44]}
r0: 10.822 mohm
rc: [{r: 3.103 mohm, c: 8.4379 kF}, {r: 2.611 mohm, c: 91.401 kF}]
