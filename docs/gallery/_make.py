"""Run the gallery's scripts, or those named, and store their pictures, shrunk, in docs/images."""

import contextlib
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image

GALLERY = Path(__file__).resolve().parent
WIDEST = 1000  # pixels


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


if __name__ == "__main__":
    for name in sys.argv[1:] or sorted(script.stem for script in GALLERY.glob("[a-z]*.py")):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            runpy.run_path(str(GALLERY / f"{name}.py"), run_name="__main__")
            (made,) = (path for path in Path().glob(f"{name}.*") if path.suffix in (".png", ".gif"))
            store(made)
