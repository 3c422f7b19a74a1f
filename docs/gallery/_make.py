"""Run the gallery's scripts, or those named, and store their pictures, shrunk, in docs/images.

It also writes docs/gallery.md from the scripts' docstrings; `--page` does only that.
"""

import ast
import contextlib
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image

GALLERY = Path(__file__).resolve().parent
WIDEST = 1000  # pixels
INTRODUCTION = """# Gallery

Each picture is made by a short script. Copy one, and change it.
"""
SECTIONS = {
    "Patterns and thresholds": "spiral_waves spirals threshold lifetimes turing modes",
    "Landscapes and dispersal": "habitat dispersal leading_mode sensitivity",
    "Seasons and chance": "seasons noise extinction",
    "Cycles, bifurcations and jumps": (
        "bifurcation cycle_synchrony fast_cycle relaxation delayed_outbreak"
    ),
    "Formulas, bounds, delays and fits": "formula cycles_and_bounds distributed_delay fit",
}
# A picture's manual page is the one that shows it. These are for pictures that no page shows.
PAGES = {
    "spiral_waves": "lattice.md",
    "spirals": "lattice.md",
    "lifetimes": "threshold.md",
    "habitat": "landscapes.md",
    "bifurcation": "analysis.md",
}


def store(picture: Path) -> None:
    target = GALLERY.parent / "images" / picture.name
    if picture.suffix == ".gif":
        shutil.copy(picture, target)
        return
    image = Image.open(picture).convert("RGB")
    image.thumbnail((WIDEST, WIDEST), Image.Resampling.LANCZOS)
    image.quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE).save(
        target, optimize=True
    )


def scripts() -> list[str]:
    return sorted(script.stem for script in GALLERY.glob("[a-z]*.py"))


def entry(name: str) -> str:
    docs = GALLERY.parent
    docstring = ast.get_docstring(ast.parse((GALLERY / f"{name}.py").read_text()))
    title, _, caption = docstring.partition("\n\n")
    title = title.rstrip(".")
    picture = f"images/{name}.{'gif' if (docs / 'images' / f'{name}.gif').exists() else 'png'}"
    others = [path for path in sorted(docs.glob("*.md")) if path.stem not in ("gallery", "index")]
    showing = [path.name for path in others if f"({picture})" in path.read_text()]
    links = [f"Script: [{name}.py](gallery/{name}.py)."]
    if manual := PAGES.get(name, showing[0] if showing else None):
        heading = (docs / manual).read_text().partition("\n")[0].removeprefix("# ")
        links.insert(0, f"Manual: [{heading}]({manual}).")
    return f"### {title}\n\n![{title}]({picture})\n\n{caption}\n\n" + "\n".join(links) + "\n"


def page() -> str:
    sections = {heading: names.split() for heading, names in SECTIONS.items()}
    placed = {name for names in sections.values() for name in names}
    sections["More"] = [name for name in scripts() if name not in placed]
    parts = [INTRODUCTION]
    for heading, names in sections.items():
        if names:
            parts += [f"## {heading}\n", *map(entry, names)]
    return "\n".join(parts)


if __name__ == "__main__":
    for name in [] if sys.argv[1:] == ["--page"] else sys.argv[1:] or scripts():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            runpy.run_path(str(GALLERY / f"{name}.py"), run_name="__main__")
            (made,) = (path for path in Path().glob(f"{name}.*") if path.suffix in (".png", ".gif"))
            store(made)
    (GALLERY.parent / "gallery.md").write_text(page())
