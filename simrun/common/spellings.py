"""What a user may have meant: a slip of the keys, or what Simulink, MATLAB and C write otherwise."""

import re
from itertools import takewhile

_TYPES = {
    "mux, bus_creator, vector_concatenate": "use `stack`, which makes a vector of a list of signals",
    "demux, selector, bus_selector": "use `pick` for one cell of a vector, or write block.port for one output",
    "delay": "use `unit_delay` for one sample, or `transport_delay` for a time",
    "memory": "use `unit_delay`",
    "zero_order_hold, rate_transition": "use `zoh`",
    "add, subtract, bias": "use `sum`, with `signs`",
    "sum_of_elements": "use `total`",
    "divide, multiply": "use `product`, with `operations`",
    "abs, sign, sqrt, math_function, trigonometric_function, rounding_function": "use `math`, with `function`",
    "fcn, function, matlab_function, min_max, minmax, polynomial": "use `expression`",
    "relational_operator, compare_to_constant, compare_to_zero": "use `compare`",
    "logical_operator, and, or, not": "use `logic`, with `operator`",
    "transfer_fcn, discrete_transfer_fcn, discrete_filter, zero_pole, tf": "use `transfer_function`",
    "discrete_derivative": "use `derivative`, with `period`",
    "stateflow, state_machine, fsm": "use `chart`",
    "assertion": "use `assert`",
    "matrix_gain, matrix_multiply": "use `gain`, with `matrix`",
    "enable, enabled_subsystem": "use `subsystem`, with `enable: SIGNAL`",
    "algebraic_constraint, ic": "use `loops: solve` in the solver section, and an `initial_guess` block",
    "experiment, cycler": "use `protocol`",
    "discrete_time_integrator": "use `integrator`, with `period`",
    "pid_controller, pi": "use `pid`",
    "sine_wave": "use `sine`, whose frequency is in Hz",
    "pulse_generator, pwm": "use `pulse`",
    "random_number, band_limited_white_noise, uniform_random_number": "use `noise`",
    "repeating_sequence, signal_builder, signal_editor": "use `table`",
    "from_workspace, from_spreadsheet": "use `from_file`, or `table`",
    "lookup_table, 1_d_lookup_table": "use `lookup`",
    "2_d_lookup_table": "use `lookup2d`",
    "to_workspace, to_file, display": "use `scope`",
    "xy_graph": "use `xy_scope`",
    "stop_simulation": "use `stop`",
    "ground": "use `constant`, with value: 0",
    "terminator, goto, from": "it is not needed: any block can read a signal by its name, and none has to",
    "inport, outport": "a subsystem lists its ports in the sections `inputs` and `outputs`",
}
_FUNCTIONS = {
    "ln": "log(x)", "log2": "log(x) / log(2)", "sgn": "sign(x)", "fabs": "abs(x)", "power": "x ^ y",
    "fix": "sign(x) * floor(abs(x))", "rem": "sign(x) * mod(abs(x), abs(y))", "hypot": "sqrt(x^2 + y^2)",
    "sat": "clip(x, lower, upper)", "rand": "a `noise` block", "randn": "a `noise` block",
}  # fmt: skip
_IN_FORMULAS = {
    r"\?.*:": "write `a if condition else b`",
    r"(?<!&)&(?!&)": "write `and` in place of &",
    r"(?<!\|)\|(?!\|)": "write `or` in place of |, or abs(x) for |x|",
    r"[!~](?!=)": "write `not` in place of ! or ~",
    r"<>": "write != in place of <>",
    r"(?<![=!<>~])=(?!=)": "write only the right-hand side, and == to compare",
    r"\$\w+\s*\(": "write $name[0] for the first entry of a list, or * to multiply",
    r"\w\s*\[": "a formula acts on every cell of a vector; use a `pick` block for one cell",
    r"\$\w+\.[^\W\d]": "give that value a param of its own",
    r"[^\W\d]\.[^\W\d]": "use a function's plain name, and give a signal a label, as in inputs: {v: cell.voltage}",
}


def type_advice(name: str) -> str:
    """The end of a message about an unknown block type, or nothing."""
    key = re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name[:100])).lower()
    return next((f"; {advice}" for names, advice in _TYPES.items() if key in names.split(", ")), "")


def is_misspelling(name: str, other: str) -> bool:
    """Whether two names differ only by case, underscores and one slip, and are no series such as led_a and led_b."""
    stems = [re.sub(r"\d+|(?<![^_])[^_](?![^_])", "", x).strip("_") for x in (name, other)]
    if stems[0] == stems[1]:
        return name.lower().replace("_", "") == other.lower().replace("_", "")
    a, b = (x.lower().replace("_", "") for x in (name, other))
    if min(len(a), len(b)) < 3:
        return a == b
    for _ in ("start", "end"):
        shared = sum(1 for _ in takewhile(bool, map(str.__eq__, a, b)))
        a, b = a[shared:][::-1], b[shared:][::-1]
    return max(len(a), len(b)) <= 1 or (len(a) == 2 and a == b[::-1])


def function_advice(name: str) -> str:
    return f"; use {_FUNCTIONS[name]}" if name in _FUNCTIONS else ""


def formula_advice(text: str) -> str:
    return next((advice for pattern, advice in _IN_FORMULAS.items() if re.search(pattern, text)), "")
