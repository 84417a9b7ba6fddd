import ast
from pathlib import Path

import bayesdemo

# A package may import its own modules and those of a lower line.
LAYERS = [
    {"__main__", "__init__"},
    {"cli"},
    {"analysis"},
    {"report"},
    {"evaluation"},
    {"batch"},
    {"regions"},
    {"labour"},
    {"cohort", "balance"},
    {"mortality", "fertility", "migration", "decomposition"},
    {"core"},
    {"io"},
    {"demography", "files"},
    {"errors", "garbage"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
PACKAGE = Path(bayesdemo.__file__).parent


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_run_downward_only():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        targets = {parts[1] for parts in imports_of(path) if parts[0] == "bayesdemo" and len(parts) > 1}
        upward += [f"{path.name} in {own} imports {other}" for other in targets - {own} if DEPTH[other] <= DEPTH[own]]
    assert upward == []


def test_demography_and_the_reference_methods_do_without_pymc():
    paths = [*PACKAGE.glob("demography/*.py"), *PACKAGE.glob("*/**/reference*.py")]
    assert [path for path in paths if {"pymc", "pytensor"} & {parts[0] for parts in imports_of(path)}] == []
