"""Names, comments and numbers that are safe in C, whatever the diagram called things."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from simrun.expr.operations import MATH_LIBRARY

# A word added here would rename what users' programs already use: it belongs in system_names.py.
_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto if inline int long
register restrict return short signed sizeof static struct switch typedef union unsigned void volatile while asm typeof
bool true false class new delete this template namespace operator private public protected virtual friend try catch
throw using and or not xor math_errhandling errno stdin stdout stderr linux unix i386"""
_LIKE_A_MACRO = re.compile(r"NAN|NULL|EOF|INFINITY|(HUGE|FP|MATH|M|U?INT\w*|SIZE|SIG|PTRDIFF|WCHAR|WINT)_[A-Z0-9_]+")


class Names:
    """Gives out identifiers that are all different."""

    def __init__(self, *taken: str) -> None:
        self._taken = {*_KEYWORDS.split(), *taken}

    def new(self, text: str) -> str:
        ascii_only = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
        name = re.sub(r"\W+", "_", ascii_only, flags=re.ASCII).strip("_")[:50]
        name = name if name[:1].isalpha() else f"x{name}"
        candidate, count = f"{name}_" if name in self._taken or _LIKE_A_MACRO.fullmatch(name) else name, 1
        while candidate in self._taken:
            candidate = f"{name}_{(count := count + 1)}"
        self._taken.add(candidate)
        return candidate


def comment_text(text: object) -> str:
    """One line of ASCII with no star, backslash or question mark: nothing in it can end a comment or join lines."""
    return " ".join(re.sub(r"[^\w .,:;()\[\]+=%'/<>-]", " ", str(text), flags=re.ASCII).split())[:300]


@dataclass(frozen=True)
class Precision:
    type: str
    suffix: str

    def number(self, value: float) -> str:
        with np.errstate(over="ignore"):
            rounded = np.float32(value) if self.suffix else np.float64(value)
        if np.isnan(rounded):
            return f"({self.type})NAN"
        text = f"HUGE_VAL{self.suffix.upper()}" if np.isinf(rounded) else f"{abs(rounded)!s}{self.suffix}"
        return f"(-{text})" if rounded < 0 else text

    def operation(self, op: str, *operands: str) -> str:
        return OPERATIONS[op].format(*operands, f=self.suffix)


DOUBLE, FLOAT = Precision("double", ""), Precision("float", "f")

OPERATIONS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "neg": "-{0}",
    "abs": "fabs{f}({0})",
    "sqrt": "sqrt{f}({0})",
    "floor": "floor{f}({0})",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "lt": "{0} < {1} ? 1.0{f} : 0.0{f}",
    "le": "{0} <= {1} ? 1.0{f} : 0.0{f}",
    "eq": "{0} == {1} ? 1.0{f} : 0.0{f}",
    "where": "{0} != 0.0{f} ? {1} : {2}",
    "fill": "{0}",
    **{name: name + ("{f}({0})" if function.nin == 1 else "{f}({0}, {1})") for name, function in MATH_LIBRARY.items()},
}
