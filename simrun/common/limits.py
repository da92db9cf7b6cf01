"""Limits on input, far above real use. Past one, input is refused before time or memory is spent on it."""

YAML_BYTES = 4_000_000
YAML_VALUES = 200_000  # after aliases and $params are expanded
YAML_DEPTH = 40
FORMULA_CHARACTERS = 2_000
BLOCKS = 10_000  # after subsystems are opened
SUBSYSTEM_DEPTH = 16
CELLS = 100_000
RC_BRANCHES = 12
LINEAR_STATES = 100
KALMAN_STATES = 20
STACKED = 1_000  # entries that `stack` joins
UNKNOWNS = 30  # that depend on each other, in an algebraic loop or an implicit step
LINEAR_UNKNOWNS = 100  # the same, where the equations are linear with constant gains
NEWTON_PASSES = 200
LINEARIZED_STATES = 1_500
CHART_TRANSITIONS = 1_000  # or states
PROTOCOL_STEPS = 10_000  # in one cycle, with its inner repeats written out
STEPS = 10**11
STATE_VALUES = 30_000_000
RECORDED_VALUES = 100_000_000
DRAWN_WIRES = 500  # or blocks, in a picture
RUNS = 10_000_000
ASSESSED_SECONDS = 1_000_000  # in one log
FMU_BYTES = 1_000_000_000  # also after unpacking
FMU_VARIABLES = 5_000  # ports and parameters; a vector is one
LOG_BYTES = 1_000_000_000  # also after unpacking
