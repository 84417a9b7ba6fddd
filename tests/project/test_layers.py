import ast
from graphlib import TopologicalSorter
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


def nodes_that_run(node):
    yield node
    if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from nodes_that_run(child)


def imports_of(path, walk=ast.walk):
    for node in walk(ast.parse(path.read_text(encoding="utf-8"))):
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


def test_no_imports_run_in_a_circle_inside_a_folder_either():
    """Those inside functions count too. One that is only for an annotation does not."""
    paths = {".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    graph = {
        name: {
            ".".join(parts) if ".".join(parts) in paths else ".".join(parts[:-1])
            for parts in imports_of(path, nodes_that_run)
        }
        for name, path in paths.items()
    }
    assert "bayesdemo.core.fit" in graph["bayesdemo.core.model"]
    TopologicalSorter(graph).prepare()


def test_every_model_s_folder_has_the_same_layout():
    for model in ("mortality", "fertility", "cohort", "balance", "labour", "decomposition"):
        files = {path.stem for path in (PACKAGE / model).glob("*.py")}
        assert {"model", "data", "forecast", "figures", "reference"} <= files, model
        assert (PACKAGE.parent / "models" / f"{model}.md").is_file()


def test_demography_and_the_reference_methods_do_without_pymc():
    paths = [*PACKAGE.glob("demography/*.py"), *PACKAGE.glob("*/**/reference*.py")]
    assert [path for path in paths if {"pymc", "pytensor"} & {parts[0] for parts in imports_of(path)}] == []
