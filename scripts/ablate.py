"""Switches off each rule of the integrity folder, and lists those that no test and no case of the baseline needs.

Usage: python scripts/ablate.py REFERENCE_FOLDER RECORD_FILE [--alone] [--baseline | PYTEST_ARGUMENT...]

A rule is a branch, a term of a condition, or a statement with an effect. Each case is run with the rules that act in
it switched off, in groups that are halved until one rule is to blame. One rule can hide the lack of another, so follow
that with --alone, which tries each of the rest by itself. The record is added to, so runs can be resumed, or share it.
"""

import ast
import json
import os
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from importlib.machinery import SourceFileLoader
from itertools import filterfalse
from pathlib import Path
from typing import Any

import pytest
from _pytest.runner import runtestprotocol

FOLDER = Path(__file__).resolve().parents[1] / "gps_resilience/estimation/integrity"
GROUP_CHANCE = 1.0  # the first group is expected to hold one needed rule; groups double while they pass
# A figure of one case is worse beyond this share and this amount. A closed loop is chaotic, so it has wider margins.
REPLAYED = {"_s": (1.1, 1.0), "_m": (1.15, 1.0)}
FLOWN = {"outside_s": (1.1, 8.0), "flight_s": (1.1, 60.0), "_m": (1.3, 40.0)}

off: set[str] = set()
acted: set[str] = set()


def _switch(rule: str, value: Any, neutral: bool) -> Any:
    if bool(value) is neutral:
        return value
    acted.add(rule)
    return neutral if rule in off else value


class _Switches(ast.NodeTransformer):
    """Puts a call of `_switch` round each rule. A rule's name is its function and its text."""

    def __init__(self, module: str) -> None:
        self._module, self._function = module, ""
        self.rules: list[str] = []

    def _wrap(self, node: ast.expr, neutral: bool, text: str) -> ast.expr:
        rule = f"{self._module}.{self._function}: {text}"
        while rule in self.rules:
            rule += "'"
        self.rules.append(rule)
        return ast.Call(ast.Name("_switch", ast.Load()), [ast.Constant(rule), node, ast.Constant(neutral)], [])

    def _term(self, node: ast.expr, neutral: bool, label: str) -> ast.expr:
        text = f"{label} {ast.unparse(node)}"
        return self._wrap(self.visit(node), neutral, text)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        outer, self._function = self._function, node.name
        node.body = node.body if node.name == "__init__" else [self.visit(each) for each in node.body]
        self._function = outer
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        is_and = isinstance(node.op, ast.And)
        if not is_and and isinstance(node.values[-1], ast.Constant):  # only a default for None
            return self.generic_visit(node)
        node.values = [self._term(each, is_and, "and" if is_and else "or") for each in node.values]
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        is_negation = isinstance(node.right, ast.UnaryOp) and isinstance(node.right.op, ast.Not)
        if isinstance(node.op, ast.Mult) and (isinstance(node.right, ast.Compare) or is_negation):
            node.left, node.right = self.visit(node.left), self._term(node.right, True, "only if")
            return node
        return self.generic_visit(node)

    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        text = ast.unparse(node.test)
        self.generic_visit(node)
        node.test = self._wrap(self._wrap(node.test, False, f"if {text}"), True, f"unless {text}")
        return node

    def visit_If(self, node: ast.If) -> ast.AST:
        node.test = self._term(node.test, False, "if")
        is_only_effect = len(node.body) == 1 and not node.orelse and not isinstance(node.body[0], ast.If)
        node.body = [(self.generic_visit if is_only_effect else self.visit)(each) for each in node.body]  # type: ignore[misc]
        node.orelse = [self.visit(each) for each in node.orelse]
        return node

    def _statement(self, node: ast.stmt) -> ast.AST:
        text = ast.unparse(node)
        return ast.If(self._wrap(ast.Constant(True), False, text), [self.generic_visit(node)], [])  # type: ignore[list-item]

    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        return node if isinstance(node.value, ast.Constant) else self._statement(node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        return self._statement(node)

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        stores = any(isinstance(each, ast.Attribute | ast.Subscript) for each in ast.walk(node.targets[0]))
        return self._statement(node) if stores else self.generic_visit(node)


def _with_switches(path: Path) -> tuple[ast.Module, list[str]]:
    switches = _Switches(path.stem)
    return ast.fix_missing_locations(switches.visit(ast.parse(path.read_text()))), switches.rules


def install_switches() -> list[str]:
    """Call this before the package is imported. Returns every rule."""
    get_code = SourceFileLoader.get_code

    def get_switched_code(loader: SourceFileLoader, name: str) -> Any:
        if FOLDER not in (path := Path(loader.path).resolve()).parents:
            return get_code(loader, name)
        vars(sys.modules[name])["_switch"] = _switch
        return compile(_with_switches(path)[0], path, "exec")

    SourceFileLoader.get_code = get_switched_code  # type: ignore[method-assign,assignment]
    return [rule for path in sorted(FOLDER.rglob("*.py")) for rule in _with_switches(path)[1]]


def in_a_fork(action: Callable[[], object], limit_s: int = 0) -> bool:
    """Whether the action returns something true in time."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    signal.alarm(limit_s)
    try:
        os._exit(not action())
    finally:
        os._exit(1)


class Record:
    def __init__(self, path: Path, is_alone: bool) -> None:
        self._path, self.is_alone = path, is_alone
        path.touch()

    def add(self, **entry: Any) -> None:
        with self._path.open("a") as file:
            file.write(json.dumps(entry) + "\n")

    def entries(self, key: str) -> Iterator[dict[str, Any]]:
        return (entry for entry in map(json.loads, self._path.read_text().splitlines()) if key in entry)


class Search:
    """Finds the rules that one case needs."""

    def __init__(self, record: Record, case: str, passes: Callable[[], bool]) -> None:
        self._record, self._case, self._passes, self._limit_s = record, case, passes, 0
        self._survived = Counter(rule for entry in record.entries("survived") for rule in entry["survived"])

    def run(self) -> None:
        """The run with every rule on also fills the caches of inputs, for the forks that follow."""
        began_s = time.monotonic()
        if not self._passes():
            self._record.add(case=self._case, fails=True)
            return
        self._limit_s = 30 + round(10 * (time.monotonic() - began_s))
        rules = sorted(acted - self._needed(), key=lambda rule: (self._survived[rule], hash(rule)))
        waiting, chance = rules, GROUP_CHANCE
        while waiting := [*filterfalse(self._needed().__contains__, waiting)]:
            group, waiting = self._split(waiting, 0.0 if self._record.is_alone else chance)
            if self._fails_without(group):
                waiting, chance = self._blame(group, []) + waiting, max(chance / 2, GROUP_CHANCE)
            else:
                chance *= 2
        self._record.add(case=self._case, survived=rules)

    def _needed(self) -> set[str]:
        return {entry["rule"] for entry in self._record.entries("rule") if entry["alone"] or not self._record.is_alone}

    def _chance(self, rule: str) -> float:
        """That this case needs the rule. It is lower for each case that has done without it."""
        return 0.3 / (1 + self._survived[rule]) ** 1.25

    def _split(self, rules: list[str], chance: float) -> tuple[list[str], list[str]]:
        count = 0
        while count < len(rules) and (count == 0 or chance > self._chance(rules[count]) / 2):
            chance, count = chance - self._chance(rules[count]), count + 1
        return rules[:count], rules[count:]

    def _fails_without(self, rules: list[str]) -> bool:
        off.clear()
        off.update(rules)
        return not in_a_fork(self._passes, self._limit_s)

    def _blame(self, group: list[str], also_off: list[str]) -> list[str]:
        """Records one rule of a group that fails. Returns those that have yet to be tried."""
        if len(group) == 1:
            is_alone = not also_off or self._fails_without(group)
            self._record.add(rule=group[0], needed_by=self._case, alone=is_alone)
            return []
        first, rest = self._split(group[:-1], sum(map(self._chance, group)) / 2)
        rest.append(group[-1])
        if self._fails_without(also_off + first):
            return self._blame(first, also_off) + rest
        return self._blame(rest, also_off + first)


def search(record: Record, case: str, passes: Callable[[], bool]) -> None:
    if [case, record.is_alone] not in [entry["begun"] for entry in record.entries("begun")]:
        record.add(begun=[case, record.is_alone])
        in_a_fork(Search(record, case, passes).run)


class Tests:
    """A pytest plugin."""

    def __init__(self, record: Record) -> None:
        self._record = record

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        # The first case of every test comes first, since its other cases need much the same rules.
        names = [item.nodeid.split("[")[0] for item in session.items]
        ranks = [names[:index].count(name) for index, name in enumerate(names)]
        for _, item in sorted(zip(ranks, session.items), key=lambda pair: pair[0]):
            search(self._record, item.nodeid, lambda: all(r.passed for r in runtestprotocol(item, log=False)))  # noqa: B023
        return True


def search_baseline(record: Record, reference: Path, name: str) -> None:
    import baseline  # only now, since it imports the package

    first: dict[str, float] = {}
    margins = FLOWN if name.startswith(("campaigns", "missions")) else REPLAYED

    def is_no_worse() -> bool:
        figures = baseline.outcome(reference, name)
        if not first:
            first.update(figures)
        for figure, value in figures.items():
            share, amount = next((margin for end, margin in margins.items() if figure.endswith(end)), (1.0, 0.0))
            if value > share * first[figure] + amount:
                return False
        return True

    search(record, name, is_no_worse)


def main(reference: str, record_file: str, *arguments: str) -> None:
    rules, record = install_switches(), Record(Path(record_file), "--alone" in arguments)
    arguments = tuple(each for each in arguments if each != "--alone")
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # a campaign then flies in this process, where it is seen
    if arguments == ("--baseline",):
        import baseline

        for name in baseline.cases(Path(reference)):
            search_baseline(record, Path(reference), name)
    elif arguments:
        options = ["-q", "-m", "not (flight or colcon)", "--tb=no", "-p", "no:cacheprovider"]
        pytest.main([*options, *arguments], [Tests(record)])
    entries = sorted(record.entries("rule"), key=lambda entry: (entry["alone"], "::" in entry["needed_by"]))
    needed = {entry["rule"]: entry for entry in entries if entry["rule"] in rules}
    tested = [rule for rule, entry in needed.items() if entry["alone"] and "::" in entry["needed_by"]]
    for rule in (rule for rule in rules if rule not in tested):
        entry = needed.get(rule)
        print(f"{rule}\n    {entry['needed_by']}{'' if entry['alone'] else ', with others off'}" if entry else rule)
    print(f"{len(rules)} rules; a test fails without {len(tested)} of them")


if __name__ == "__main__":
    main(*sys.argv[1:])
