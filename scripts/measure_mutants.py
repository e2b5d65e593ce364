"""Changes the arbiter, GPS fusion and the safety monitor in one place at a time, and lists what no test notices.

Usage: python scripts/measure_mutants.py [TEST...]
"""

import ast
import copy
import importlib
import os
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import pytest
from _pytest.runner import runtestprotocol

MODULES = ("authority.arbiter", "authority.fusion", "link.safety_monitor")
TESTS = [f"test/authority/test_{name}.py" for name in ("arbiter", "fusion", "safety_monitor")]
LIMIT_S = 120
PAIRS = [(ast.And, ast.Or), (ast.Is, ast.IsNot), (ast.In, ast.NotIn), (ast.Eq, ast.NotEq), (ast.Lt, ast.LtE)]
PAIRS += [(ast.Gt, ast.GtE), (ast.Add, ast.Sub), (ast.BitAnd, ast.BitOr)]
OPPOSITES: dict[type, type] = {**dict(PAIRS), **{second: first for first, second in PAIRS}}


def variants(node: ast.AST) -> Iterator[ast.AST]:
    """An opposite operator, a term left out, or another constant."""

    def changed(**fields: Any) -> ast.AST:
        return type(node)(**{**dict(ast.iter_fields(node)), **fields})

    if isinstance(node, ast.BoolOp | ast.BinOp | ast.AugAssign) and type(node.op) in OPPOSITES:
        yield changed(op=OPPOSITES[type(node.op)]())
    if isinstance(node, ast.BoolOp):
        for index in range(len(node.values)):
            rest = node.values[:index] + node.values[index + 1 :]
            yield changed(values=rest) if len(rest) > 1 else rest[0]
    elif isinstance(node, ast.Compare):
        for index, operator in enumerate(node.ops):
            yield changed(ops=[*node.ops[:index], OPPOSITES[type(operator)](), *node.ops[index + 1 :]])
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
        yield node.operand
    elif isinstance(node, ast.IfExp):
        yield from (node.body, node.orelse)
    elif isinstance(node, ast.Constant) and isinstance(node.value, bool | int | float):
        yield ast.Constant(not node.value if isinstance(node.value, bool) else node.value + 1)


class _Replace(ast.NodeTransformer):
    def __init__(self, old: ast.AST, new: ast.AST) -> None:
        self._old, self._new = old, new

    def visit(self, node: ast.AST) -> Any:
        return self._new if node is self._old else self.generic_visit(node)


def definitions(module: ModuleType) -> Iterator[tuple[Any, ast.stmt]]:
    """Each function, method and constant, with what holds it."""
    for node in ast.parse(Path(str(module.__file__)).read_text()).body:
        if isinstance(node, ast.ClassDef):
            yield from ((getattr(module, node.name), each) for each in node.body if isinstance(each, ast.FunctionDef))
        elif isinstance(node, ast.FunctionDef | ast.Assign):
            yield module, node


def install(module: ModuleType, holder: Any, definition: ast.stmt) -> None:
    """In place, since the tests have imported these names already."""
    made: dict[str, Any] = {}
    exec(compile(ast.fix_missing_locations(ast.Module([definition], [])), "mutant", "exec"), vars(module), made)
    for name, new in made.items():
        if hasattr(new, "__code__"):
            getattr(holder, name).__code__ = new.__code__
        else:
            setattr(holder, name, new)


class Mutants:
    """A pytest plugin. Each mutant runs the tests in a fork, until the first fails."""

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        for module in (importlib.import_module(f"gps_resilience.px4.{name}") for name in MODULES):
            killed = count = 0
            for holder, definition in definitions(module):
                unchanged = module, holder, definition, definition, definition
                assert not self._fails(session, unchanged), "the tests fail with no mutation"
                # A function's annotations are left out.
                parts = definition.body if isinstance(definition, ast.FunctionDef) else [definition]
                for node in (node for part in parts for node in ast.walk(part)):
                    for variant in variants(node):
                        is_killed = self._fails(session, (module, holder, definition, node, variant))
                        killed, count = killed + is_killed, count + 1
                        if not is_killed:
                            place = f"{module.__name__}:{getattr(node, 'lineno', 0)}"
                            print(f"{place}: {ast.unparse(node)}  ->  {ast.unparse(variant)}", flush=True)
            print(f"{module.__name__}: {killed} of {count} killed", flush=True)
        return True

    def _fails(self, session: pytest.Session, mutant: tuple[Any, ...]) -> bool:
        if child := os.fork():
            return os.waitpid(child, 0)[1] != 0
        signal.alarm(LIMIT_S)
        module, holder, definition, node, variant = mutant
        install(module, holder, _Replace(node, copy.deepcopy(variant)).visit(definition))
        for item, following in zip(session.items, [*session.items[1:], None]):
            if any(report.failed for report in runtestprotocol(item, log=False, nextitem=following)):
                os._exit(1)
        os._exit(0)


if __name__ == "__main__":
    sys.exit(pytest.main([*(sys.argv[1:] or TESTS), "-q", "-s", "--tb=no", "-p", "no:cacheprovider"], [Mutants()]))
