# Midway between the slow charge and discharge of two public tests of A123 cells, rounded: A. Kawakita de Souza (Mendeley
# Data, doi:10.17632/p8kf893yv3.1, CC BY 4.0) and G. Plett, both of the University of Colorado Colorado Springs.
description: Lithium iron phosphate against graphite
soc: [0, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 1]
voltage: [2.2, 2.73, 2.87, 3.06, 3.193, 3.217, 3.243, 3.279, 3.298, 3.303, 3.31, 3.324, 3.341, 3.346, 3.355, 3.39, 3.44, 3.58]
