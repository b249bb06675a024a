import ast
from pathlib import Path

import qrse

LAYERS = ["chemistry", "operators", "circuits", "measurement", "backends", "solver", "front", "cli"]
ROOT = Path(qrse.__file__).parent


def imported_layers(path):
    nodes = ast.walk(ast.parse(path.read_text()))
    modules = [node.module.split(".") for node in nodes if isinstance(node, ast.ImportFrom)]
    return {parts[1] for parts in modules if parts[0] == "qrse" and parts[1:]} & set(LAYERS)


def test_each_layer_imports_only_from_those_before_it():
    for depth, layer in enumerate(LAYERS):
        for path in (ROOT / layer).rglob("*.py"):
            assert imported_layers(path) <= set(LAYERS[: depth + 1]), path
    for path in ROOT.glob("[a-z]*.py"):
        assert not imported_layers(path), path
