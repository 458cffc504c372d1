"""Set up a virtual environment in .venv, and run a job in it. Needs nothing but Python 3.11 or later.

python3 run.py example    find the annual cycle in the Mauna Loa CO2 record
python3 run.py test       run the tests; further arguments go to pytest
python3 run.py lint       run ruff and mypy
python3 run.py docs       run the tutorials, and build the manual in docs/_build/html
python3 run.py lowest     run the tests at the lowest declared versions, in .venv-lowest; arguments go to pytest
python3 run.py peers      compare speed, memory and error with other tools, in .venv-peers
"""

import os
import re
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
TEST_TOOLS = [
    "pytest",
    "cftime",
    "netCDF4",
    "pint",
]  # of the extra `test`, those that install beside the lowest versions
JOBS = {
    "example": ("examples", [["-c", EXAMPLE]]),
    "test": ("test", [["-m", "pytest", "-n", "auto"]]),
    "lint": ("test,lint", [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]]),
    "docs": ("docs", [["-m", "sphinx", "--fail-on-warning", "--fresh-env", "docs", "docs/_build/html"]]),
    "lowest": ("plot,files,dask", [["-m", "pytest"]]),
    "peers": ("peers", [["benchmarks/peers.py"]]),
}


def lowest_pins(extras: str) -> list[str]:
    """Every requirement of lrframe with these extras, and of the plugins, at its lowest declared version."""
    import tomllib  # here, so that an older Python still prints the usage

    pins = set()
    for folder in (ROOT, *PLUGINS):
        project = tomllib.loads((folder / "pyproject.toml").read_text(encoding="utf-8"))["project"]
        optional = project.get("optional-dependencies", {})
        for need in project["dependencies"] + [need for name in extras.split(",") for need in optional.get(name, [])]:
            if not (bound := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)(,[^;]*)?", need.replace(" ", ""))):
                sys.exit(f"{need!r} in {folder / 'pyproject.toml'} has no lower bound. Write it as name>=version.")
            if not need.startswith("lrframe"):
                pins.add(f"{bound[1]}=={bound[2]}")
    return sorted(pins)


def requirements(job: str, extras: str, folder: Path) -> list[str]:
    plugins = [] if job in ("example", "peers") else [f"--editable={plugin}" for plugin in PLUGINS]
    projects = [f"--editable=.[{extras}]", *plugins]
    if job != "lowest":
        return projects
    pins = folder / "lowest.txt"  # as constraints, or pip downloads one release after another to find each
    pins.write_text("\n".join(lowest_pins(extras)), encoding="utf-8")
    return [*projects, *TEST_TOOLS, "--no-compile", f"--constraint={pins}"]


def main(job: str = "", *arguments: str) -> None:
    if job not in JOBS or sys.version_info < (3, 11):
        sys.exit(__doc__)
    extras, commands = JOBS[job]
    folder = ROOT / (f".venv-{job}" if job in ("peers", "lowest") else ".venv")
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True)
    print(f"Installing into {folder.name} ...", flush=True)
    install = ["-m", "pip", "install", "--quiet", *requirements(job, extras, folder)]
    for command in (install, *([*command, *arguments] for command in commands)):
        if status := subprocess.run([python, *command], cwd=ROOT, check=False).returncode:
            sys.exit(status)


if __name__ == "__main__":
    main(*sys.argv[1:])
