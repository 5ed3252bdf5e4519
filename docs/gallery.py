"""Redraw the figures of gallery.md by running the commands on that page."""

import re
import shlex
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from fastcavity.cli import status_of

DOCS = Path(__file__).resolve().parent
SCALE = 2 / 3  # from the 150 dots per inch of `fastcavity plot`


def store_small(figure: Path) -> None:
    """Copy a figure into the gallery, with fewer pixels and colours to save space."""
    image = Image.open(figure).convert("RGB")
    image.thumbnail((image.width * SCALE, image.height * SCALE), Image.Resampling.LANCZOS)
    image = image.quantize(128, Image.Quantize.FASTOCTREE)
    image.save(DOCS / "gallery" / figure.name, optimize=True)


if __name__ == "__main__":
    page = (DOCS / "gallery.md").read_text("utf-8")
    with TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(DOCS.parent / "configs", "configs")
        for command in re.findall(r"^fastcavity (.*)", page, re.MULTILINE):
            if status := status_of(shlex.split(command)):
                sys.exit(status)
        for figure in Path().glob("*.png"):
            store_small(figure)
