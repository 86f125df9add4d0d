"""Imports run the way that docs/architecture.md says. The layers are read from its table."""

import ast
import graphlib
import re
import sys
from importlib.util import resolve_name

from tests.support import ROOT


def layers():
    """Top-level module -> its row, counted from the top."""
    section = (ROOT / "docs/architecture.md").read_text().split("## Layers")[1].split("\n## ")[0]
    cells = [line.split("|")[2] for line in section.splitlines() if line.startswith("| ")]
    return {name: row for row, cell in enumerate(cells) for name in re.findall(r"`(\w+)`", cell)}


def imports():
    """(importer, imported) for the whole product, as tuples of names."""
    for folder, prefix in (("supervisor", ("jobsup",)), ("cli", ("jobsup", "cli"))):
        for path in (ROOT / folder).rglob("*.py"):
            module = (*prefix, *path.relative_to(ROOT / folder).with_suffix("").parts)
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Import):
                    yield from ((module, tuple(alias.name.split("."))) for alias in node.names)
                elif isinstance(node, ast.ImportFrom):
                    base = resolve_name(
                        "." * node.level + (node.module or ""), ".".join(module[:-1])
                    )
                    yield from ((module, (*base.split("."), alias.name)) for alias in node.names)


IMPORTS = [pair for pair in imports() if not pair[0][1].startswith("__")]
INTERNAL = [pair for pair in IMPORTS if pair[1][0] == "jobsup" and pair[1][1] != "__version__"]


def test_no_module_imports_from_a_layer_above():
    rows = layers()
    assert not [pair for pair in INTERNAL if rows[pair[1][1]] < rows[pair[0][1]]]


def circle(pairs):
    """Modules that import each other in a circle, if any do."""
    modules = {importer[: -1 if importer[-1] == "__init__" else None] for importer, _ in pairs}
    graph = {}
    for importer, imported in pairs:
        importer = importer[: -1 if importer[-1] == "__init__" else None]
        # What is imported is a module, or a name in one.
        target = imported if imported in modules else imported[:-1]
        if target != importer:
            graph.setdefault(importer, set()).add(target)
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return [".".join(module) for module in error.args[1]]
    return []


def test_no_modules_import_each_other_not_even_for_typing_or_within_a_function():
    assert circle(list(imports())) == []


def test_a_circle_would_be_found():
    back = ("jobsup", "core", "accepted"), ("jobsup", "core", "api", "Client")
    assert "jobsup.core.api" in circle([*imports(), back])


def test_few_modules_lie_at_the_root():
    assert len(list((ROOT / "supervisor").glob("*.py"))) <= 8


def test_no_front_end_imports_another():
    between = [pair for pair in INTERNAL if pair[0][1] == pair[1][1] == "frontends"]
    assert between
    assert not [pair for pair in between if pair[0][2] != pair[1][2]]


def test_wire_formats_and_the_data_layer_do_without_trio():
    rows = layers()
    users = {importer for importer, imported in IMPORTS if imported[0] in ("trio", "anyio")}
    assert users
    assert not [user for user in users if user[-1] == "wire" or rows[user[1]] >= rows["job"]]


def test_solvers_run_no_jobs():
    used = [imported[:2] for importer, imported in IMPORTS if importer[1] == "solvers"]
    assert used and not {"trio", "core", "process", "runtime"} & {
        name for each in used for name in each
    }


def test_keepers_need_only_the_standard_library():
    keeper = ("jobsup", "process", "posix", "keeper")
    needed = {imported for importer, imported in IMPORTS if importer[:4] == keeper}
    assert needed
    needed.remove(("psutil",))  # for macOS, which has no /proc
    assert not [
        name for name in needed if name[:4] != keeper and name[0] not in sys.stdlib_module_names
    ]


def test_only_the_process_layer_imports_subprocess():
    assert {importer[1] for importer, imported in IMPORTS if imported[0] == "subprocess"} == {
        "process"
    }
