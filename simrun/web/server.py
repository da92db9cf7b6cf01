"""The server: on loopback only, and only for a request with the token, our own Host and no other Origin."""

import asyncio
import json
import secrets
import sys
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, FiniteFloat, TypeAdapter, ValidationError
from tornado import httpserver, netutil, web, websocket

from simrun.common.errors import InputError
from simrun.common.files import cause_of
from simrun.web import summaries, traces
from simrun.web.session import Message, Session
from simrun.web.threads import end_process, in_thread

_LOOPBACK = "127.0.0.1"
_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_LONGEST_MESSAGE = 100_000
# Whatever a label holds, the browser runs only our scripts, and reaches only this server.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; connect-src ws://{}; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


class SetParam(BaseModel):
    kind: Literal["param"]
    name: str
    text: str | None
    unit: str = ""
    continues_drag: bool = False


class SetProbe(BaseModel):
    kind: Literal["probe"]
    name: str
    is_wanted: bool


class ChooseFailedRun(BaseModel):
    kind: Literal["failed_run"]
    is_wanted: bool


class AskTraces(BaseModel):
    kind: Literal["traces"]
    window: tuple[FiniteFloat, FiniteFloat] | None


class AskReadings(BaseModel):
    kind: Literal["readings"]
    time: FiniteFloat


_REQUEST: TypeAdapter[Any] = TypeAdapter(
    Annotated[SetParam | SetProbe | ChooseFailedRun | AskTraces | AskReadings, Field(discriminator="kind")]
)


class _Guarded(web.RequestHandler):
    """The token is no cookie, because a browser would send that to every other port of this machine too."""

    def prepare(self) -> None:
        headers = self.request.headers
        if (host := headers.get("Host", "")) not in self.settings["hosts"]:
            self._refuse("This page answers only at the address that simrun watch printed.")
        if headers.get("Origin", f"http://{host}") != f"http://{host}":
            self._refuse("This page answers no other site.")
        token = self.request.query_arguments.get("token", [b""])[-1]
        if not secrets.compare_digest(token, self.settings["token"].encode()):
            self._refuse("Open the whole address that simrun watch printed. Its token is new at each start.")
        self.set_header("Content-Security-Policy", _POLICY.format(host))
        self.set_header("Referrer-Policy", "no-referrer")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Cache-Control", "no-store")

    def _refuse(self, reason: str) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        raise web.Finish(reason)


class _File(_Guarded):
    def get(self, name: str) -> None:
        if not (path := self.settings["files"].get(name)):
            raise web.HTTPError(404)
        self.set_header("Content-Type", f"{_TYPES[path.suffix]}; charset=utf-8")
        content = path.read_bytes()
        self.write(content if name else content.replace(b"{token}", self.settings["token"].encode()))


class _Page(_Guarded, websocket.WebSocketHandler):
    @property
    def _session(self) -> Session:
        return self.settings["session"]

    def open(self, *args: str, **kwargs: str) -> None:
        self.set_nodelay(True)
        self._session.listeners.add(self._send)
        self._send(self._session.shown)

    def on_close(self) -> None:
        self._session.listeners.discard(self._send)

    def _send(self, message: Message) -> None:
        with suppress(websocket.WebSocketClosedError):
            sent = self.write_message(json.dumps(message, allow_nan=False))
            sent.add_done_callback(lambda done: done.cancelled() or done.exception())  # a page may close at any time

    def _send_traces(self, found: "asyncio.Future[Message | None]") -> None:
        """The page waits for an answer, so a failure is one too."""
        if error := found.exception():
            self._send({"traces": None, "mistakes": summaries.mistakes(error)})
        else:
            self._send({"traces": found.result()})

    def on_message(self, message: str | bytes) -> None:
        try:
            request = _REQUEST.validate_json(message)
        except ValidationError:
            return self.close(1008, "not a request of this page")
        session = self._session
        run, previous = session.history.shown, session.history.previous
        match request:
            case SetParam():
                self._send({"param_taken": request.name})
                session.set_param(request.name, request.text, request.unit, request.continues_drag)
            case SetProbe():
                session.set_probe(request.name, request.is_wanted)
            case ChooseFailedRun():
                session.choose_failed_run(request.is_wanted)
            case AskTraces():
                found = in_thread(lambda: traces.traces(run, previous, request.window) if run else None)
                found.add_done_callback(self._send_traces)
            case AskReadings():
                self._send({"readings": run and traces.readings(run, previous, request.time)})
        return None


async def run_server(session: Session, bokeh_scripts: Path, port: int, open_browser: bool) -> None:
    try:
        sockets = netutil.bind_sockets(port, _LOOPBACK)
    except OSError as error:
        advice = "choose another, or leave --port out"
        raise InputError(f"cannot listen on port {port}: {cause_of(error)}; {advice}") from error
    port, token = sockets[0].getsockname()[1], secrets.token_urlsafe(24)
    files = {"": _STATIC / "page.html"} | {path.name: path for path in _STATIC.iterdir() if path.suffix != ".html"}
    application = web.Application(
        [("/socket", _Page), ("/(.*)", _File)],
        session=session,
        token=token,
        hosts={name + f":{port}" * (port != 80) for name in (_LOOPBACK, "localhost")},
        files=files | {name: bokeh_scripts / name for name in ("bokeh.min.js", "bokeh-api.min.js")},
        log_function=lambda handler: None,
        websocket_max_message_size=_LONGEST_MESSAGE,
    )
    httpserver.HTTPServer(application, max_body_size=_LONGEST_MESSAGE).add_sockets(sockets)
    print(address := f"http://{_LOOPBACK}:{port}/?token={token}", flush=True)
    print(f"{session.shown['advice']} Press Ctrl-C to stop.", file=sys.stderr)
    if open_browser:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()  # some browsers do not return
    with suppress(asyncio.CancelledError, KeyboardInterrupt):  # the first Ctrl-C, and a second one
        await session.keep_up()
    end_process()  # from within the loop: closing it would cancel Tornado's writes, which each print a traceback
