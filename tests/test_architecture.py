"""Imports run one way, and the public names are exactly those that every later release must keep."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import lrframe as lr

PACKAGE = Path(lr.__file__).parent
BASE = {"support", "errors", "versions", "protocols", "hookspecs"}
PARTS = {"structures", "measurements", "penalties"}
METHODS = {"engine", "sampling", "noise", "modes", "completion"}
ALLOWED = {
    "support": set(),
    "errors": set(),
    "versions": set(),
    "hookspecs": set(),
    "protocols": {"support"},
    "structures": BASE,
    "penalties": BASE,
    "measurements": BASE | {"structures"},
    "engine": BASE,
    "sampling": BASE | {"structures"},
    "noise": BASE | {"sampling"},
    "modes": BASE | PARTS | {"engine", "sampling", "noise"},
    "completion": BASE | METHODS | {"structures", "penalties", "discovery"},
    "discovery": BASE,
    "registry": BASE | PARTS | {"discovery", "completion"},
    "recipe": BASE | {"engine", "registry"},
    "labelled": BASE | METHODS | {"measurements", "registry", "recipe", "xarray"},
    "storage": BASE | {"labelled", "xarray"},
    "plotting": BASE | {"labelled", "xarray"},
    "testing": BASE | PARTS | {"engine", "registry", "labelled", "xarray"},
    "tasks": BASE | PARTS | METHODS | {"registry", "recipe", "labelled", "storage", "plotting", "xarray"},
}


def imports(path):
    """The top-level parts of lrframe that a file imports, and xarray if it does."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for package, *inner in ((prefix + alias.name).split(".") for alias in node.names):
                if package in ("lrframe", "xarray"):
                    yield inner[0] if package == "lrframe" and inner else package


@pytest.mark.parametrize("layer", sorted({p.stem for p in PACKAGE.iterdir() if p.stem[0] != "_"} - {"py"}))
def test_imports_run_one_way(layer):
    files = [*PACKAGE.glob(f"{layer}.py"), *(PACKAGE / layer).rglob("*.py")]
    assert files
    assert [(file.name, name) for file in files for name in imports(file) if name not in ALLOWED[layer] | {layer}] == []


# Each part of modes/ may import those before it.
WITHIN_MODES = "plan stacks least_squares search models selection estimation result band certificate diagnosis report "
WITHIN_MODES += "iteration pipeline"


@pytest.mark.parametrize("part", sorted(p.stem for p in (PACKAGE / "modes").iterdir() if p.stem[0] != "_"))
def test_imports_run_one_way_within_modes(part):
    order, folder = WITHIN_MODES.split(), PACKAGE / "modes"
    sources = [
        file.read_text(encoding="utf-8") for file in [*folder.glob(f"{part}.py"), *(folder / part).rglob("*.py")]
    ]
    used = {name for source in sources for name in re.findall(r"from lrframe\.modes(?:\.| import )(\w+)", source)}
    assert sources and used <= set(order[: order.index(part) + 1])


def test_the_tasks_hold_no_numerical_method():
    sources = [file.read_text(encoding="utf-8") for file in (PACKAGE / "tasks").rglob("*.py")]
    assert not any(re.search(r"scipy|fft|linalg\.[a-z]", source) for source in sources)


PUBLIC = {
    lr: "BatchWarning ConvergenceWarning Estimator ExtrapolationWarning FitWarning Penalty Structure __version__ "
    "approximate decompose denoise fill fit forecast hookimpl load measurements penalties plot plugins predict "
    "register save solve ssa structures summary testing unregister",
    lr.structures: "Basis GeneralHankel Hankel IndexPattern Matrix Multichannel",
    lr.measurements: "Average Identity Interpolation Restriction",
    lr.penalties: "FixedRank LogDet NuclearNorm RankEnvelope",
    lr.testing: "check_estimator check_measurement check_penalty check_structure",
}


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_the_public_names_are_these_and_each_has_an_example(module):
    assert sorted(module.__all__) == sorted(PUBLIC[module].split())
    objects = [getattr(module, name) for name in module.__all__]
    assert [o for o in objects if (inspect.isfunction(o) or inspect.isclass(o)) and ">>>" not in o.__doc__] == []
