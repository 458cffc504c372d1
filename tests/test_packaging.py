"""The package works when installed, away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SCRIPT = """
import numpy as np, lrframe as lr
print(lr.__file__, lr.fit(np.cos(0.2 * np.pi * np.arange(50)), 2).frequency.item().__round__(6))
"""


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_a_fit(source, tmp_path):
    copy, target = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(ROOT / "lrframe", copy / "lrframe", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", copy)
        (package,) = (copy / "dist").glob("*.whl")
    else:
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        for command in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
            run("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", *command, cwd=copy)
        package = f"git+{copy.as_uri()}"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "--target",
        target,
        package,
    )
    output = run(sys.executable, "-c", SCRIPT, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(target)})
    assert output.split() == [str(target / "lrframe" / "__init__.py"), "0.1"]
    assert (target / "lrframe" / "py.typed").exists()
