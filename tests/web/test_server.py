import asyncio
import http.client
import json
import socket
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tests.helpers import command, write
from tests.web.browser import watching

websocket = pytest.importorskip("tornado.websocket")
pytest.importorskip("bokeh")

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "a" * 22,
}


@pytest.fixture(scope="module")
def address():
    with watching("quickstart") as server:
        yield urlsplit(server.address)


def status(address, target, **headers):
    connection = http.client.HTTPConnection(address.netloc, timeout=30)
    connection.request("GET", target, headers=headers | (UPGRADE if target.startswith("/socket") else {}))
    try:
        return connection.getresponse().status
    finally:
        connection.close()


@pytest.mark.parametrize(("path", "success"), [("/", 200), ("/page.js", 200), ("/bokeh.min.js", 200), ("/socket", 101)])
def test_each_request_needs_the_token_our_host_and_no_other_origin(address, path, success):
    whole = f"{path}?{address.query}"
    assert status(address, whole) == status(address, whole, Origin=f"http://{address.netloc}") == success
    assert status(address, whole, Host=f"localhost:{address.port}") == success
    assert {status(address, target) for target in (path, whole[:-1], f"{path}?token=", f"{path}?token=%ff")} == {403}
    assert status(address, whole, Host=f"example.test:{address.port}") == 403
    for origin in ("http://example.test", f"http://127.0.0.1:{address.port + 1}", "null"):
        assert status(address, whole, Origin=origin) == 403


def test_only_the_pages_own_files_are_served(address):
    assert status(address, f"/../server.py?{address.query}") == 404


def test_it_listens_on_loopback_only(address):
    psutil = pytest.importorskip("psutil")
    sockets = [x for child in psutil.Process().children() for x in child.net_connections() if x.status == "LISTEN"]
    assert {found.laddr.ip for found in sockets if found.laddr.port == address.port} == {"127.0.0.1"}


def test_a_malformed_request_closes_only_its_own_socket(address):
    async def talk(request):
        link = await websocket.websocket_connect(f"ws://{address.netloc}/socket?{address.query}")
        await link.write_message(request)
        while (answer := await link.read_message()) and "readings" not in json.loads(answer):
            pass
        link.close()
        return answer

    assert asyncio.run(talk('{"kind": "readings", "time": "soon"}')) is None
    assert asyncio.run(talk('{"kind": "readings", "time": 5}'))


def test_what_stops_it_from_starting_is_named(monkeypatch):
    assert "did you mean 'quickstart'" in command("watch", "quickstrat", "--no-browser").err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused = command("watch", "quickstart", "--no-browser", "--port", taken.getsockname()[1])
    assert refused.status == 2 and "cannot listen on port" in refused.err
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert "[web]" in command("watch", "quickstart", "--no-browser").err


def test_ctrl_c_ends_it_quietly_while_a_page_waits_for_points():
    async def keep_asking():
        with watching("quickstart") as server:
            address = urlsplit(server.address)
            link = await websocket.websocket_connect(f"ws://{address.netloc}/socket?{address.query}")
            while "plots_changed" not in json.loads(await link.read_message()):
                pass
            for _ in range(300):  # more answers than the socket holds
                await link.write_message('{"kind": "traces", "window": null}')
            time.sleep(0.5)  # and none is read
        link.close()
        return server

    server = asyncio.run(keep_asking())
    assert (server.returncode, server.errors.splitlines()[1:]) == (0, [])


def test_ctrl_c_does_not_wait_for_endless_work_in_native_code_and_leaves_no_scratch_files():
    plugin = """
        import tempfile
        import numpy as np

        scratch = tempfile.TemporaryDirectory(prefix="scratch", dir=".")
        print("busy", flush=True)
        while True:
            np.unique(np.arange(30_000))
    """
    with watching("quickstart", "--plugin", write("busy.py", plugin)) as server:
        assert server.stdout.readline() == "busy\n" and list(Path().glob("scratch*"))
    assert (server.returncode, server.errors.splitlines()[1:]) == (0, [])
    assert not list(Path().glob("scratch*"))
