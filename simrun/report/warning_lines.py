"""One line for each kind of warning. Warnings are of one kind if they differ only in names and numbers."""

import re
from collections import defaultdict
from collections.abc import Iterable

_MOST_NAMES = 12
_FILE = r"\.[A-Za-z]\w{1,6}"
_NAME = re.compile(
    rf"^(?!block )[^:]*{_FILE}(?::\d+)?(?=: )"  # the file that it is about, whose name may have spaces
    r"|(?<!\w)'[^']*'(?!\w)"
    rf"|[^\s,:;()']+{_FILE}\b"
    r"|\b[^\W\d]+\d\w*"  # such as V_82
)
_NUMBER = re.compile(r"[-+]?\d(?:[\d,.]*\d)?(?:e[-+]?\d+)?")


def _line(alike: list[str]) -> str:
    first, *others = alike
    own = _NAME.findall(first)
    differing = (" ".join(name for name, usual in zip(_NAME.findall(x), own) if name != usual) for x in others)
    names = [name for name in dict.fromkeys(differing) if name]
    listed = ", ".join(names[:_MOST_NAMES]) + " and others" * (len(names) > _MOST_NAMES)
    return f"{first} (and {len(others):,} more like it{listed and ', for '}{listed})" if others else first


def warning_lines(warnings: Iterable[str]) -> list[str]:
    kinds = defaultdict(list)
    for warning in dict.fromkeys(warnings):
        kinds[_NUMBER.sub("#", _NAME.sub("@", warning))].append(warning)
    return list(map(_line, kinds.values()))
