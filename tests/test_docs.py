"""Every Python example in the manual and the READMEs runs, and prints what its page shows."""

import re
import sys
import types
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("plugins/*/README.md"))]
EXAMPLE = re.compile(r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```$)?", re.MULTILINE | re.DOTALL)
WITH_EXAMPLES = [page for page in PAGES if "```py" in page.read_text(encoding="utf-8")]


def page_name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=page_name)
def test_the_examples_run_as_one_script(page, tmp_path, monkeypatch, capsys):
    text, script = page.read_text(encoding="utf-8"), types.ModuleType("__main__")
    examples = list(EXAMPLE.finditer(text))
    assert len(examples) == text.count("```py"), "an example is indented, or not fenced as ```python"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "__main__", script)
    try:
        for example in examples:
            above = text.count("\n", 0, example.start("code"))  # so that a traceback points into the page
            exec(compile("\n" * above + example["code"], page, "exec"), vars(script))
            printed = capsys.readouterr().out
            if example["output"] is not None:
                assert printed.split() == example["output"].split(), f"{page_name(page)}:{above} printed\n{printed}"
    finally:
        plt.close("all")


def test_the_readmes_link_to_files_that_exist():
    """Sphinx checks the links of the other pages."""
    for page in (page for page in PAGES if page.name == "README.md"):
        targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
        assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"](docs/{page.name})" not in readme] == ["index.md"]


@pytest.mark.parametrize("package", ["lrframe", "lrframe_seismic", "lrframe_structures"])
def test_the_api_page_lists_every_public_name(package):
    sections = (ROOT / "docs" / "api.md").read_text(encoding="utf-8").split(".. currentmodule:: ")
    (words,) = (section.split() for section in sections if section.startswith(f"{package}\n"))
    module, names = import_module(package), set()
    for name in module.__all__:
        member = getattr(module, name)
        names |= {f"{name}.{inner}" for inner in member.__all__} if isinstance(member, types.ModuleType) else {name}
    assert names - set(words) == set()
