"""Makes the pictures in this folder again: python docs/pictures/renew.py"""

import io
import re
import tempfile
from pathlib import Path

from PIL import Image

import simrun

HERE = Path(__file__).parent
PAPERS = ["zou2014-disturbance", "xu2014-joint", "saboo-feedback", "zhu2017-dynamic", "tran2018-module"]


def keep(picture, name):
    Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
        HERE / f"{name}.png", optimize=True
    )


with tempfile.TemporaryDirectory() as folder:
    first = Path(folder, "first.yaml")
    first.write_text(re.search("```yaml(.*?)```", (HERE / "../../README.md").read_text("utf-8"), re.DOTALL)[1])
    for source in (first, *PAPERS):
        simrun.run(source, out=folder)
        keep(Path(folder, "soc.png"), Path(source).stem)
keep(io.BytesIO(simrun.load("charge-cycle").draw(format="png", opened=True)), "drawing")
