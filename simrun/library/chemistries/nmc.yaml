# Midway between the C/20 charge and discharge of two public tests, rounded: the LG 18650HG2 (P. Kollmeyer and others,
# Mendeley Data, doi:10.17632/cp3473x7xv) and the Samsung INR21700-30T (J. Chen, McMaster University).
description: Lithium nickel manganese cobalt oxide against graphite
soc: [0, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 1]
voltage: [2.8, 3.01, 3.12, 3.29, 3.39, 3.455, 3.51, 3.6, 3.665, 3.745, 3.855, 3.935, 4.035, 4.09, 4.11, 4.145, 4.16, 4.185]
