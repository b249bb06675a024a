"""The rules of docs/architecture.md, checked on the source."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import qrse

LAYERS = [
    "chemistry",
    "inputs",
    "operators",
    "circuits",
    "measurement",
    "simulators",
    "compat",
    "execution",
    "estimation",
    "backends",
    "optimizers",
    "solver",
    "results",
    "workflows",
    "cli",
]
ROOT = Path(qrse.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text())
    for path in ROOT.rglob("*.py")
    if path.stem not in ("__init__", "__main__")
}
FOREIGN = {"_asdict", "_replace", "_append"}  # documented by NamedTuple and by QuantumCircuit


def layer(module):
    return module.split(".")[0] if "." in module else ""


def imports(tree):
    """(module, name) for everything taken from qrse, also inside functions and for typing."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name.removeprefix("qrse."), "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            if node.module.split(".")[0] == "qrse":
                for alias in node.names:
                    whole = f"{node.module}.{alias.name}".removeprefix("qrse.")
                    yield (whole, "") if whole in TREES else tuple(whole.rpartition(".")[::2])


GRAPH = {name: {m for m, _ in imports(tree) if m in TREES} for name, tree in TREES.items()}


def private(name):
    return name.startswith("_") and not name.endswith("__") and name not in FOREIGN


def defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.id if isinstance(node, ast.Name) else node.attr


def trespasses(trees):
    """Uses of a private name that the user's own layer does not define and another does."""
    names = {}
    for module, tree in trees.items():
        names.setdefault(layer(module), set()).update(filter(private, defined(tree)))
    anywhere = set().union(*names.values())
    for module, tree in trees.items():
        for source, name in imports(tree):
            if private(name) and layer(source) != layer(module):
                yield module, name
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and node.attr in anywhere - names[layer(module)]:
                yield module, node.attr


def test_every_folder_is_a_layer():
    assert {layer(module) for module in TREES} == {"", *LAYERS}


def test_each_layer_imports_only_from_those_before_it():
    depth = {name: number for number, name in enumerate(["", *LAYERS])}
    upwards = [(a, b) for a in GRAPH for b in GRAPH[a] if depth[layer(b)] > depth[layer(a)]]
    assert upwards == []


def test_no_files_import_each_other_in_a_circle():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(TREES)


def test_no_layer_reaches_for_anothers_private_names():
    assert list(trespasses(TREES)) == []


def test_a_reach_for_a_private_name_is_noticed():
    owner = "class A:\n    def __init__(self):\n        self._secret = 1"
    user = "from qrse.inputs.a import _helper\nprint(a._secret)"
    trees = {"inputs.a": ast.parse(owner), "solver.b": ast.parse(user)}
    assert sorted(trespasses(trees)) == [("solver.b", "_helper"), ("solver.b", "_secret")]


def test_the_loop_knows_no_backend():
    loop = [module for module in GRAPH if layer(module) in ("solver", "optimizers")]
    hidden = ("simulators", "execution", "estimation", "backends")
    assert [(a, b) for a in loop for b in GRAPH[a] if layer(b) in hidden] == []
