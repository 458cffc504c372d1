"""Draw docs/fit.png from the README's example. Run ``python docs/picture.py`` after changing that example."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from PIL import Image

import lrframe as lr

DOCS = Path(__file__).parent


def main() -> None:
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    names: dict[str, Any] = {}
    exec(readme.split("```python\n")[1].split("```")[0], names)
    figure, axes = plt.subplots(1, 2, figsize=(9, 2.6), dpi=130, width_ratios=[2.5, 1], layout="constrained")
    for kind, ax in zip(("fit", "modes"), axes, strict=True):
        lr.plot(names["ds"], kind, ax=ax)
    path = DOCS / "fit.png"
    figure.savefig(path)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)  # a palette makes the file far smaller


if __name__ == "__main__":
    main()
