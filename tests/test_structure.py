"""Rules of the layout that import-linter cannot see, and the classes that stored pickles name."""

import ast
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import smarterlearn
from smarterlearn._estimator import TrialEstimator

ROOT = Path(smarterlearn.__file__).parent
NODES = [
    (path.relative_to(ROOT).parts[0], node)
    for path in ROOT.rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text("utf-8")))
]
RELEASED = Path(__file__).with_name("released_classes.txt").read_text("utf-8").split()


def test_no_package_uses_the_private_attributes_of_another():
    defined, used = defaultdict(set), set()
    for package, node in NODES:
        if isinstance(node, ast.FunctionDef):
            defined[package].add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined[package].add(node.id)
        elif isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[:2] != "__":
            if getattr(node.value, "id", None) in ("self", "cls"):
                defined[package].add(node.attr)
            else:
                used.add((package, node.attr))
    # The hooks of TrialEstimator are for every estimator, and for those that wrap one.
    foreign = {"_asdict", "_replace", "_fields", *vars(TrialEstimator)}
    assert {(p, name) for p, name in used if name not in defined[p] | foreign} == set()


def test_every_class_that_released_pickles_name_is_found():
    """In a fresh process, since pytest imports modules for their doctests in a way of its own."""
    code = """
import pickle, sys
for path in sys.argv[1:]:
    module, _, name = path.rpartition(".")
    found = pickle.loads(f"csmarterlearn.{module}\\n{name}\\n.".encode())
    if found.__module__.startswith("smarterlearn.") and pickle.loads(pickle.dumps(found)) is found:
        print(path)
"""
    done = subprocess.run([sys.executable, "-c", code, *RELEASED], capture_output=True, text=True)
    assert done.stdout.split() == RELEASED, done.stderr
