# The C/20 discharge of a public test, raised by its typical drop and rounded: the Panasonic 18650PF (P. Kollmeyer,
# University of Wisconsin-Madison, Mendeley Data, doi:10.17632/wykht8y7tg.1).
description: Lithium nickel cobalt aluminium oxide against graphite
soc: [0, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 1]
voltage: [2.6, 2.97, 3.1, 3.275, 3.345, 3.415, 3.475, 3.555, 3.615, 3.68, 3.78, 3.87, 3.96, 4.065, 4.105, 4.14, 4.155, 4.18]
