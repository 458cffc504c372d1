"""Set up a virtual environment in .venv, and run a job in it. Needs nothing but Python 3.11 or later.

python3 run.py example    find the annual cycle in the Mauna Loa CO2 record
python3 run.py test       run the tests; further arguments go to pytest
python3 run.py lint       run ruff and mypy
python3 run.py docs       run the tutorials, and build the manual in docs/_build/html
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTHON = ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PLUGINS = sorted(project.parent for project in ROOT.glob("plugins/*/pyproject.toml"))
# The tutorial as it is, with its figure sent to a file and not to a window.
EXAMPLE = """
import runpy, warnings, matplotlib
matplotlib.use("agg")
warnings.filterwarnings("ignore", ".*non-interactive")
runpy.run_path("tutorials/co2.py")["overview"].savefig("co2.png", dpi=150)
print("The plot is in co2.png")
"""
JOBS = {
    "example": ("examples", [["-c", EXAMPLE]]),
    "test": ("test", [["-m", "pytest", "-n", "auto"]]),
    "lint": ("test,lint", [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]]),
    "docs": ("docs", [["-m", "sphinx", "--fail-on-warning", "--fresh-env", "docs", "docs/_build/html"]]),
}


def python(*arguments: str) -> None:
    status = subprocess.run([PYTHON, *arguments], cwd=ROOT, check=False).returncode
    if status:
        sys.exit(status)


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[1] not in JOBS or sys.version_info < (3, 11):
        sys.exit(__doc__)
    extras, commands = JOBS[sys.argv[1]]
    if not PYTHON.exists():
        venv.create(ROOT / ".venv", with_pip=True)
    print("Installing into .venv ...", flush=True)
    plugins = [] if sys.argv[1] == "example" else [f"--editable={folder}" for folder in PLUGINS]
    python("-m", "pip", "install", "--quiet", f"--editable=.[{extras}]", *plugins)
    for command in commands:
        python(*command, *sys.argv[2:])


if __name__ == "__main__":
    main()
