"""Ruff's rule forbids another object's private names everywhere. Here they are free within one package."""

import ast
from collections import defaultdict

from tests.helpers import ROOT

PUBLIC_IN_NAMED_TUPLES = {"_asdict", "_field_defaults", "_fields", "_make", "_replace"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in PUBLIC_IN_NAMED_TUPLES


def names_defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            yield getattr(node, "id", None) or getattr(node, "attr", None)


def names_used(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            yield node.lineno, node.attr
        elif isinstance(node, ast.ImportFrom):
            yield from (
                (node.lineno, name) for name in [*(node.module or "").split("."), *(x.name for x in node.names)]
            )


def test_no_package_uses_the_private_names_of_another():
    source = ROOT / "simrun"
    trees = {path.relative_to(source): ast.parse(path.read_bytes()) for path in source.rglob("*.py")}
    owners = defaultdict(set)
    for path, tree in trees.items():
        for name in names_defined(tree):
            owners[name].add(path.parts[0])
    assert not [
        f"{path}:{line}: {name} belongs to {' or '.join(sorted(owners[name]))}"
        for path, tree in trees.items()
        for line, name in names_used(tree)
        if is_private(name) and owners[name] and path.parts[0] not in owners[name]
    ]
