"""The report: one HTML file that needs nothing else. Every kind of job fills the same page."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from simrun.report.html.pictures import printable_parts
from simrun.report.html.table_layout import LONGEST_WORD, paper_wide_parts, style_of
from simrun.report.tables import TextTable
from simrun.report.text import printable
from simrun.report.warning_lines import warning_lines

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    "base64": lambda data: base64.b64encode(data).decode(),
    "has_long_word": lambda text: any(len(word) > LONGEST_WORD for word in text.split()),
    **{step.__name__: step for step in (printable_parts, paper_wide_parts, style_of, warning_lines)},
}


class Attachment(NamedTuple):
    """A file that the reader saves by a link. With no content, the link leads to that file beside the page."""

    name: str
    content: bytes | None
    is_listed: bool = True


@dataclass
class Section:
    title: str = ""
    notes: Sequence[str] = ()
    tables: Sequence[TextTable] = ()
    drawings: Sequence[Markup] = ()
    pictures: Mapping[str, bytes] = field(default_factory=dict)  # PNG files by name
    command: str = ""
    attachments: Sequence[Attachment] = ()

    @property
    def is_empty(self) -> bool:
        return not any([self.notes, *(x.rows for x in self.tables), self.drawings, self.pictures, self.attachments])


def page(
    title: str, description: str, settings: Mapping[str, str], warnings: Sequence[str], sections: Sequence[Section]
) -> bytes:
    """`settings` say what the page is about, and how it was asked for. Those that are empty are left out."""
    heading = {"title": title, "description": description, "settings": settings}
    return printable(
        _TEMPLATES.get_template("page.html.jinja").render(heading, warnings=warnings, sections=sections)
    ).encode()


def fragment(warnings: Sequence[str], sections: Sequence[Section]) -> str:
    """For a notebook, which has a page and a style of its own."""
    template = _TEMPLATES.get_template("sections.html.jinja")
    return printable(template.render(warnings=warnings, sections=sections, in_notebook=True))
