"""Set up a virtual environment in .venv, and run a job in it. Needs nothing but Python 3.11 or later.

python3 run.py example    find the annual cycle in the Mauna Loa CO2 record
python3 run.py test       run the tests; further arguments go to pytest
python3 run.py lint       run ruff and mypy
python3 run.py docs       run the tutorials, and build the manual in docs/_build/html
python3 run.py peers      compare speed, memory and error with other tools, in .venv-peers
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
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
    "peers": ("peers", [["benchmarks/peers.py"]]),
}


def main(job: str = "", *arguments: str) -> None:
    if job not in JOBS or sys.version_info < (3, 11):
        sys.exit(__doc__)
    extras, commands = JOBS[job]
    folder = ROOT / (".venv-peers" if job == "peers" else ".venv")
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True)
    print(f"Installing into {folder.name} ...", flush=True)
    plugins = [] if job in ("example", "peers") else [f"--editable={plugin}" for plugin in PLUGINS]
    install = ["-m", "pip", "install", "--quiet", f"--editable=.[{extras}]", *plugins]
    for command in (install, *([*command, *arguments] for command in commands)):
        if status := subprocess.run([python, *command], cwd=ROOT, check=False).returncode:
            sys.exit(status)


if __name__ == "__main__":
    main(*sys.argv[1:])
