"""Makes the pictures of the manual again, from its own examples: python -m docs.pictures.renew [PAGE.md]...

Pages that use measured data need SIMRUN_DATA.
"""

import contextlib
import os
import sys
import tempfile
from pathlib import Path

from PIL import Image

from tests.manual import PAGES, pictures_of, run_examples


def keep(picture, path):
    Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def renew(page):
    data = Path(os.environ.get("SIMRUN_DATA", "data")).absolute()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("data").symlink_to(data)
        run_examples(page)
        for path, written in pictures_of(page).items():
            keep(written, path)


if __name__ == "__main__":
    for page in PAGES:
        if pictures_of(page) and page.name in (sys.argv[1:] or [page.name]):
            renew(page)
