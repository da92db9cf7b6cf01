"""What users made with a release keeps working, and keeps its numbers."""

import json
import re
import shutil
from pathlib import Path

import pytest

import simrun
from tests.helpers import command, write
from tests.releases import observe

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler on PATH")

# Stored figures that were wrong, with the right ones.
CORRECTED = {
    # An SOC that was right from its first sample got the time at which noise happened to make it ten times better.
    ("0.1.0", "saboo-feedback", "error.kalman", "rise_time"): 0,
    ("0.1.0", "script", "run", 3, "error", "ekf", "rise_time"): 0,
    **{("0.1.0", "script", "sweep", 0, "error.ekf.rise_time", run): 0 for run in range(6)},
    # The graph has gained the battery's outputs `ocv`, `capacity`, `resistance` and `heat`, and the source's `speed`.
    ("0.1.0", "script", "diagram", 3): 13,
    # A chart's `for: 50 ms` took one sample longer than that, which moved these means.
    ("0.2.0", "precharge", "start:link", 0): 332.5058034,
    ("0.2.0", "precharge", "start:current", 0): -0.5526227067,
    ("0.2.0", "precharge", "start:state", 0): 1.562958028,
}

# What depends on `soc_estimator`, as patterns of "diagram/key". It may improve, so only its RMSE is held.
ESTIMATED = re.compile(r".*soc_estimator|replay/soc:std|lifetime/.*(estimate|std)|bms/(?!.*:time)")
# Limits from a cell with a `residual` may gain a margin, but must stay of use.
WITH_MARGIN, LEAST_SHARE_OF_LIMIT = re.compile(r"gauges/with_residual:uncertain"), 0.5


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


def assert_holds(found, expected, where=(), tolerance=1e-6):
    """A mapping may have gained keys. The tolerance allows for another machine's maths library."""
    expected = CORRECTED.get(where, expected)
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert key in found, (*where, key)
            assert_holds(found[key], value, (*where, key), tolerance)
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for index, pair in enumerate(zip(found, expected)):
            assert_holds(*pair, (*where, index), tolerance)
    else:
        close = pytest.approx(expected, rel=tolerance, abs=tolerance / 100) if isinstance(expected, float) else expected
        assert found == close, where


def assert_about_as_accurate(error, stored_error, where):
    """Another method may lose on one case what it gains on others. The floor is 0.1 points of SOC, or 1 mV."""
    assert error <= 1.5 * stored_error + 0.001, where


@pytest.mark.parametrize(
    ("release", "name"),
    [(release, name) for release in RELEASES for name in observe.diagram_names(release)],
    ids=lambda value: getattr(value, "name", value),
)
def test_a_stored_diagram_gives_its_stored_results(release, name):
    found, expected = observe.results(release, name), stored(release / f"expected/{name}.json")
    for key, figures in expected.items():
        where = (release.name, name, key)
        assert key in found, where
        if WITH_MARGIN.match(f"{name}/{key}"):
            shares = [now / then for now, then in zip(found[key], figures, strict=True)]
            assert min(shares) >= LEAST_SHARE_OF_LIMIT and max(shares) <= 1 + 1e-6, where
        elif not ESTIMATED.match(f"{name}/{key}"):
            assert_holds(found[key], figures, where)
        elif "rmse" in figures:
            assert_about_as_accurate(found[key]["rmse"], figures["rmse"], where)


@each_release
@needs_compiler
def test_a_script_over_the_public_interface(release):
    found, expected = observe.script(release), stored(release / "script.json")
    for name, error in expected.pop("errors", {}).items():
        assert_about_as_accurate(found["errors"][name], error, name)
    assert_holds(found, expected, (release.name, "script"))


@each_release
@needs_compiler
def test_a_program_over_exported_headers(release):
    found, expected = observe.firmware(release), stored(release / "firmware.json")
    soc, voltage, std, _ = found["soc_estimator"]
    true_soc, true_voltage = expected["cell"]
    assert_about_as_accurate(abs(soc - true_soc), abs(expected.pop("soc_estimator")[0] - true_soc), "soc")
    assert abs(soc - true_soc) <= 3 * std and voltage == pytest.approx(true_voltage, abs=0.005)
    if expected.pop("learned", None):
        capacity, capacity_std, resistance = found["learned"]
        assert abs(capacity - expected["plant"][1]) <= 3 * capacity_std and resistance == pytest.approx(1, abs=0.1)
    assert_holds(found, expected, (release.name, "firmware"), tolerance=1e-3)


@each_release
def test_no_name_argument_flag_parameter_or_port_is_lost_or_moved(release):
    now = observe.interface()
    for name, parts in stored(release / "interface.json").items():
        assert set(parts) <= set(now[name]), name


@each_release
def test_a_stored_scope_is_read_whole(release):
    log = simrun.inspect(release / "results/run/measured.csv")
    assert (log["rows"], log["duration"]) == (21, 20)


@each_release
@pytest.mark.parametrize(
    ("folder", "arguments"),
    [
        ("run", ["quickstart.yaml", "--set", "solver.stop=30", "--no-plots"]),
        ("sweep", ["sweep", "robustness.yaml", "--set", "solver.stop=30", "--runs", "3", "--no-plots"]),
        ("export", ["export", "firmware.yaml", "--block", "smooth", "--float32"]),
    ],
)
def test_stored_results_are_still_known_as_simruns_own(release, folder, arguments):
    shutil.copytree(release / "results" / folder, "o")
    before = {path: path.read_bytes() for path in Path("o").glob("[!.]*")}
    notes = write("o/notes.txt", "mine")
    arguments = [release / "diagrams" / word if word.endswith(".yaml") else word for word in arguments]
    assert command(*arguments, "--out", "o").status == 0
    assert all(path.read_bytes() != content for path, content in before.items()) and notes.read_text() == "mine"
    if folder != "export":
        assert stored(release / "results" / folder / "summary.json").keys() <= stored(Path("o/summary.json")).keys()
