"""Runs the examples in the README and docs/: `console` blocks as commands, `python` blocks as code.

A block whose first line is `# file: NAME` is written to that file first.
"""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.helpers import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks_of(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if {"console", "python"} & dict(blocks_of(page)).keys()], ids=lambda page: page.name
)
def test_examples_run(page, request):
    if "data/" in "".join(text for _, text in blocks_of(page)):
        Path("data").symlink_to(request.getfixturevalue("data"))
    if "c" in dict(blocks_of(page)) and not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    names = {"__name__": "example"}
    for language, text in blocks_of(page):
        if file := re.match(r"# file: (\S+)", text):
            Path(file[1]).write_text(text, encoding="utf-8")
        elif language == "c":
            Path("firmware/example.c").write_text(text, encoding="utf-8")
            subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-c", "firmware/example.c"], check=True)
        elif language == "python":
            exec(text, names)
        elif language == "console":
            for line in re.findall(r"^\$ simrun (.*)", text.replace("\\\n", " "), re.MULTILINE):
                ended = command(*shlex.split(line, comments=True))
                assert ended.status == 0, f"simrun {line}\n{ended.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
