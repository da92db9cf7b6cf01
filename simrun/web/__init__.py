"""The page of `simrun watch`. Python runs the diagram and decides what is shown, and the scripts in static/ show it."""

import asyncio
import importlib.util
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from simrun.common.errors import import_extra
from simrun.common.files import find_file


def _bokeh_scripts() -> Path:
    """Only BokehJS is used, so the package is found but not imported, which would take most of a second."""
    found = importlib.util.find_spec("bokeh")
    origin = found.origin if found else import_extra("bokeh", "web", "simrun watch").__file__
    return Path(str(origin)).parent / "server" / "static" / "js"


def serve(
    source: str, overrides: Mapping[str, Any], plugins: Sequence[str], engine: str, port: int, open_browser: bool
) -> None:
    """Prints the page's address, and serves it until Ctrl-C, which ends the process."""
    import_extra("tornado", "web", "simrun watch")
    scripts = _bokeh_scripts()
    from simrun.web.inputs import Inputs
    from simrun.web.server import run_server
    from simrun.web.session import Session

    path = find_file(source, Path(), "diagrams", "diagram")
    session = Session(Inputs(source, path, plugins), overrides, engine)
    asyncio.run(run_server(session, scripts, port, open_browser))
