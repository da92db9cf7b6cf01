"""Runs the examples of a page of the manual, in the working folder.

- A `console` block holds commands after `$ `. The lines under a command are what it prints, where `...` stands for
  any text and for any lines. A command that fails is followed by its `error:` line.
- A `python` block is run as code. A `text` block right after it is what it prints.
- A block whose first line is `# file: NAME` is written to that file.
- A picture's title names the file that the examples write: `![What it shows](pictures/a.png "out/a/soc.png")`.
"""

import contextlib
import io
import math
import re
import shlex
import subprocess
from pathlib import Path

from tests.helpers import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_NUMBER = r"(-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?)"
_ROUNDING = 0.02  # another processor or library moves the last digit of a fit


def blocks_of(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def pictures_of(page):
    """Each picture, and the file that it is a copy of."""
    found = re.findall(r'!\[[^]]*\]\((\S+) "([^"]+)"\)', page.read_text(encoding="utf-8"))
    return {page.parent / picture: Path(written) for picture, written in found}


def _plain(line):
    line = re.sub(r"─+", "─", " ".join(line.split())).replace("\\", "/")
    return re.sub(r" in [\d.]+ s\.", " in some time.", line)


def _is_same_line(shown, printed):
    parts = re.split(_NUMBER, shown)
    words = [".*?".join(map(re.escape, part.split("..."))) for part in parts[::2]]
    found = re.fullmatch(_NUMBER.join(words), printed)
    return bool(found) and all(
        math.isclose(*(float(number.replace(",", "")) for number in pair), rel_tol=_ROUNDING, abs_tol=1e-9)
        for pair in zip(parts[1::2], found.groups())
    )


def first_line_not_printed(shown, printed):
    left = map(_plain, printed.splitlines())
    wanted = (line for line in map(_plain, shown.splitlines()) if line not in ("", "..."))
    return next((line for line in wanted if not any(_is_same_line(line, other) for other in left)), None)


def _check_output(shown, printed):
    missing = first_line_not_printed(shown, printed)
    assert missing is None, f"the manual shows\n{missing}\nbut this was printed:\n{printed}"


def _run_commands(text):
    for line, shown in re.findall(r"^\$ simrun (.*)\n((?:(?!\$ ).*\n)*)", text.replace("\\\n", " "), re.MULTILINE):
        ended = command(*shlex.split(line, comments=True))
        assert bool(ended.status) == bool(re.search("^error:", shown, re.MULTILINE)), f"simrun {line}\n{ended.err}"
        _check_output(shown, ended.out + ended.err if ended.status else ended.err + ended.out)


def run_examples(page, find_data):
    """`find_data` gives the folder of measured data, and is called only once an example needs it."""
    names, printed = {"__name__": "example"}, None
    for language, text in blocks_of(page):
        printed_before, printed = printed, None
        if "data/" in text and not Path("data").exists():
            Path("data").symlink_to(find_data())
        if file := re.match(r"# file: (\S+)", text):
            Path(file[1]).write_text(text, encoding="utf-8")
        elif language == "c":
            Path("firmware/example.c").write_text(text, encoding="utf-8")
            subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-c", "firmware/example.c"], check=True)
        elif language == "python":
            with contextlib.redirect_stdout(printed := io.StringIO()):
                exec(text, names)
        elif language == "text" and printed_before:
            _check_output(text, printed_before.getvalue())
        elif language == "console":
            _run_commands(text)
