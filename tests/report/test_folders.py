import json
import subprocess
import sys
from pathlib import Path

import pytest

import simrun
from simrun.report.subjects import runs
from tests.helpers import diagram, refusal, write


def with_scope(name):
    return diagram({"t": {"type": "clock"}, name: {"type": "scope", "inputs": "t"}})


def contents():
    return {path.name: path.read_bytes() for path in Path("o").iterdir()}


def test_a_second_run_replaces_all_of_the_first_and_none_of_the_users():
    simrun.run(with_scope("a"), out="o")
    write("o/notes.txt", "mine")
    simrun.run(with_scope("b"), out="o", plots=False)
    assert contents().keys() == {"b.csv", "summary.json", "notes.txt"}
    assert json.loads(contents()["summary.json"])["files"] == ["b.csv"]


@pytest.mark.parametrize("name", ["a.csv", "report.html", "summary.json"])
def test_a_file_of_the_users_in_the_way_is_refused(name):
    write(f"o/{name}", "mine")
    assert "--force" in refusal(with_scope("a"), out="o")
    assert contents() == {name: b"mine"}


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failure_while_writing_leaves_the_last_run_whole(failure, monkeypatch):
    def fail(format):
        raise failure

    simrun.run(with_scope("a"), out="o")
    before = contents()
    monkeypatch.setattr(runs, "scope_writer", fail)
    with pytest.raises((KeyboardInterrupt, simrun.InputError)):
        simrun.run(with_scope("b"), out="o")
    assert contents() == before


def test_a_folder_that_cannot_be_written_is_reported_before_the_run():
    shares = []
    write("file", "")
    assert "cannot write" in refusal(with_scope("a"), out="file/o", progress=lambda share, note: shares.append(share))
    assert not shares


def test_what_a_killed_run_was_writing_is_removed_but_not_what_a_live_one_writes():
    code = """if True:
        import sys
        from simrun.report.files.folders import OutputFolder
        with OutputFolder("o").replacing({}) as path_of:
            path_of("half.csv").write_text("1")
            print("writing", flush=True)
            sys.stdin.read()
    """
    mine = write("o/.writing-notes/mine.txt", "mine")
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        simrun.run(with_scope("a"), out="o", plots=False)
        found = list(Path("o").glob(".writing-*/half.csv"))
        writer.kill()
    simrun.run(with_scope("a"), out="o", plots=False)
    assert len(found) == 1 and list(Path("o").glob(".writing-*")) == [mine.parent]
