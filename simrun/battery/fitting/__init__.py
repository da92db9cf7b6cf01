"""Fitting a cell: the most probable one, given the logs and what is typical of lithium-ion cells.

| Step | Module |
|---|---|
| 1. Put each log on an even grid, and find the OCV curves in the slow tests. | `measurements`, `ocv_tests` |
| 2. Scale the priors to the data, and find roughly where each log starts. | `first_guess`, `starts` |
| 3. Collect the effects' priors into one vector of unknowns. | `unknowns`, `smoothness` |
| 4. Run the cell's own equations, and their derivatives, on the engine. | `replay`, `sensitivity` |
| 5. Weigh the errors, and solve by least squares. | `misfit`, `posterior` |
| 6. Let the evidence decide which effects the cell has, and which logs start full. | `cell_fit` |
| 7. Say what error to expect, and what was only assumed. | `expectation`, `verdict` |

`electrodes` splits the fitted OCV between two electrodes, and `data_sheet` makes a cell from the priors alone.
"""
