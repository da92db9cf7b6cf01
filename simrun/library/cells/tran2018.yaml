# Tran, Khan, Nguyen, Kim and Choi, Energies 2018. Only the capacity is the paper's.
# Assumed: the resistances, the time constant, and the OCV, which is that of the cell zhu2017.
description: A 1.5 Ah Samsung INR18650-15L cell with one RC branch
capacity: 1.5 Ah
ocv: {polynomial: [-36.93, 142.4, -214.8, 158, -56.25, 7.9, 0.4, 3.44]}
r0: 25 mohm
rc: [{r: 15 mohm, tau: 15 s}]
