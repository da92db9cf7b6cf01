import json
import re
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import simrun
from simrun.blocks.core.registry import Registry
from simrun.common.files import LIBRARY
from simrun.common.yaml_files import dump_yaml, parse_yaml, plain, read_yaml
from simrun.diagrams.loader import Loader
from tests.helpers import LINEAR_CELL, command, diagram, refusal, write, write_log

HEAD = "solver: {step: 0.1, stop: 1}\nblocks:\n  u: {type: constant, value: 1 V}\n"
CELL = "{capacity: %s, r0: 0.01, ocv: {soc: %s, voltage: %s}}"


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ("{type: gian, gain: 2, inputs: u}", "unknown block type 'gian'; did you mean 'gain'"),
        ("{type: gain, gain: 2, gian: 2, inputs: u}", "unknown parameter 'gian'; did you mean 'gain'"),
        ("{type: ekf, cell: zou2014, inputs: {current: u, volts: u}}", "port 'volts'; did you mean 'voltage'"),
        ("{type: gain, gain: 2, inputs: uu}", "unknown signal 'uu'.*did you mean 'u'"),
        ("{type: score, inputs: {reference: uu, a: u}}", "unknown signal 'uu'"),
        ("{type: gain, gain: 2, inputs: u.outt}", "no output port 'outt'; did you mean 'out'"),
        ("{type: ekf, cell: zou2014, inputs: {current: u}}", "input 'voltage' is not wired"),
        ("{type: gain, gain: 2, inputs: [u, u]}", "takes at most 1"),
        ("{type: sum, signs: +-, inputs: [u]}", "one . or - for each of the 1 inputs"),
        ("{type: zoh, period: 5 V, inputs: u}", "wrong kind: expected a time"),
        ("{type: sensor, noise: 5 mA, inputs: u}", "wrong kind: expected a voltage"),
        ("{type: sensor, noise: 5 mv, inputs: u}", "unknown unit 'mv'"),
        ("{type: gain, gain: '1,5', inputs: u}", "decimal point"),
        ("{type: gain, gain: .nan, inputs: u}", "finite"),
        ("{type: gain, gain: true, inputs: u}", "expected a number"),
        ("{type: gain, gain: 2 * $k, inputs: u}", r"unknown param '\$k'"),
        ("{type: battery, cell: zou2014, soc0: 60, inputs: u}", "write 0.6 or '60 %'"),
        ("{type: battery, cell: zou2015, inputs: u}", "did you mean 'zou2014'"),
        ("{type: battery, cell: %s, inputs: u}" % (CELL % (-2, [0, 1], [3, 4])), "capacity: must be positive"),
        ("{type: battery, cell: %s, inputs: u}" % (CELL % (2, [0, 1, 0.5], [3, 4, 5])), "soc: is out of order"),
        ("{type: battery, cell: %s, inputs: u}" % (CELL % (2, [0, 1], [4, 3])), "voltage: is out of order"),
        ("{type: zoh, period: 0.25, inputs: u}", "not a whole multiple of the step, 0.1 s; use 0.2 s or 0.3 s"),
        ("{type: battery, cell: zou2014, count: 3, soc0: [1, 1], inputs: u}", "different widths"),
        ("{type: subsystem, diagram: d.yaml}", "includes itself"),
        ("{type: from_file, path: none.csv}", "none.csv: no such file"),
        ("{type: pid, anti_windup: clamp, inputs: u}", "did you mean 'clamping'"),
        ("{type: battery, cell: zou2014, count: 1e9, inputs: u}", "over the limit of 100,000"),
    ],
)
def test_a_mistake_gets_file_line_block_and_cause(block, message):
    ended = command(write("d.yaml", f"{HEAD}  x: {block}\n"))
    assert ended.status == 2
    assert re.fullmatch(rf"error: d.yaml:4: block 'x': .*{message}.*\n", ended.err)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "d.yaml:1: the file is empty"),
        (HEAD + "  u: {type: clock}\n", "d.yaml:4: duplicate key 'u', first on line 3"),
        (HEAD + "\tx: {type: clock}\n", "d.yaml:4: a tab in the indentation"),
        (HEAD + "  x: !!python/object/apply:os.system [ls]\n", "d.yaml:4: YAML tags"),
        (HEAD + "  x: {type: clock\n", "not valid YAML"),
        (HEAD + "  ../x: {type: scope, inputs: u}\n", "rename it"),
        (HEAD + "parms: {}\n", "did you mean 'params'"),
        (HEAD + "version: 2\n", "upgrade simrun"),
        (HEAD.replace(", stop: 1", ""), "solver.stop is missing"),
        (HEAD + "  x: {type: constant, value: $a}\nparams: {a: $b, b: $a + 1}\n", "depends on itself"),
    ],
)
def test_mistakes_in_the_file_itself(text, message):
    assert message in refusal(write("d.yaml", text))


def test_several_mistakes_are_reported_together():
    lines = [
        "a: {type: gian}",
        "b: {type: gain, inputs: zz}",
        "u: {type: constant, value: 1}",
        "c: {type: zoh, period: 0.15, inputs: a}",
    ]
    found = refusal(write("d.yaml", HEAD + "".join(f"  {line}\n" for line in lines)))
    assert re.findall(r"^d.yaml:(\d)", found, re.MULTILINE) == ["4", "5", "5", "6", "7"]


def test_an_algebraic_loop_names_only_its_members():
    lines = "  a: {type: sum, signs: +-, inputs: [u, g]}\n"
    lines += "  g: {type: gain, gain: 2, inputs: a}\n  h: {type: gain, gain: 2, inputs: g}\n"
    message = refusal(write("d.yaml", HEAD + lines))
    assert "'a' (d.yaml:4)" in message and "'g' (d.yaml:5)" in message and "unit_delay" in message
    assert "'h'" not in message


def test_yaml_has_no_surprises():
    parsed = parse_yaml("{true: 1e-3, on: off, 1: 010, base: &b {x: 1, y: 2}, z: {<<: *b, y: 3}}", "f", Path())
    assert parsed == {"true": 0.001, "on": "off", "1": 10, "base": {"x": 1, "y": 2}, "z": {"x": 1, "y": 3}}
    awkward = {"a": ["1e3", "true", "null", 1e-7, "$x"], "true": "5 mV"}
    assert parse_yaml(dump_yaml(awkward), "f", Path()) == awkward


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.2 * $r", 0.036),
        ("$r + 5 mohm", 0.035),
        ("-($twice)^2", -0.0036),
        ("max($r, 1) / 4", 0.25),
        ("2 h", 7200),
        ("60 %", 0.6),
        ("298.15 K", 25),
    ],
)
def test_numbers(text, value):
    source = diagram({"c": {"type": "constant", "value": text}}, "c", params={"twice": "2 * $r", "r": "30 mohm"})
    assert simrun.run(source)["out.c"][0] == pytest.approx(value)


def test_set_reaches_params_blocks_cells_and_the_solver():
    write(
        "d.yaml",
        HEAD.replace("1 V", "$i")
        + "  c: {type: battery, cell: zou2014, inputs: u}\n  s: {type: scope, inputs: c}\nparams: {i: 0}",
    )
    sets = ["i=-2 A", "c.soc0=[0.5, 1]", "c.cell.r0=0.1", "c.cell.rc.0.r=0", "solver.stop=0.2"]
    assert command("d.yaml", "--no-plots", *(x for name in sets for x in ("--set", name))).status == 0
    table = np.loadtxt("out/d/s.csv", delimiter=",", skiprows=1)
    assert table.shape == (3, 3) and table[0] == pytest.approx([0, 3.48, 3.95])
    assert (
        "--set cc.soc0: there is no param or block 'cc'; did you mean 'c'"
        in command("d.yaml", "--set", "cc.soc0=1").err
    )


def test_a_path_is_relative_to_where_it_was_written():
    write(
        "project/d.yaml",
        "solver: {step: 1}\nparams: {f: a.csv}\n"
        "blocks: {log: {type: from_file, path: $f}, s: {type: scope, inputs: log}}",
    )
    write_log("project/a.csv", time=[0, 1], current=[1, 1])
    write_log("a.csv", time=[0, 1], current=[2, 2])
    assert simrun.run("project/d.yaml")["s.log"][0] == 1
    command("project/d.yaml", "--no-plots", "--set", "f=a.csv")
    assert Path("out/d/s.csv").read_text().splitlines()[1] == "0.0,2.0"
    loader = Loader("project/d.yaml", Registry())
    read = [loader.load(overrides).files_read() for overrides in ({}, {"f": "a.csv"}, {})]
    assert [files[-1].as_posix() for files in read] == ["project/a.csv", "a.csv", "project/a.csv"]


def test_a_value_that_differs_only_in_its_unit_is_loaded_anew():
    blocks = {"u": {"type": "constant", "value": "$b"}}
    loader = Loader(diagram(blocks, params={"a": "1 V", "b": "2 * $a"}), Registry())
    assert [list(loader.load(overrides).units.values()) for overrides in ({}, {"a": "1 A"})] == [["V"], ["A"]]


def test_an_edited_cell_file_is_read_again():
    blocks = "{u: {type: constant, value: -1}, c: {type: battery, cell: cell.yaml, inputs: u}}"
    for r0 in (0.5, 0.25):
        write("cell.yaml", json.dumps(LINEAR_CELL | {"r0": r0}))
        assert simrun.run(diagram(blocks, "c"))["out.c"][0] == pytest.approx(4.2 - r0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_encodings(encoding, newline):
    text = HEAD + "  Größe: {type: gain, gain: 5 µV, inputs: u}\n  écran: {type: scope, inputs: Größe}\n"
    Path("d.yaml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert simrun.run("d.yaml")["écran.Größe"][0] == 5e-6


def _laughs(reference):
    return "params:\n  a0: &a0 [1, 1]\n" + "".join(
        f"  a{n + 1}: &a{n + 1} [{', '.join([f'{reference}a{n}'] * 9)}]\n" for n in range(12)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "#" * 5_000_000, "file size is over the limit"),
        (HEAD + _laughs("*"), "once aliases are expanded"),
        (HEAD + "  x: {type: constant, value: $a12}\n" + _laughs("$"), "once .params and subsystems are expanded"),
        (HEAD + "params: {a: " + "[" * 5000 + "]" * 5000 + "}", "nesting is over the limit"),
        (HEAD + "".join(f"  b{n}: {{type: clock}}\n" for n in range(10_001)), "limit of 10,000 blocks"),
        (HEAD.replace("stop: 1", "stop: 1e30"), "steps; use a longer step"),
        (HEAD + "  d: {type: transport_delay, delay: 1e6, initial: [1, 2, 3, 4], inputs: u}\n", "states and delays"),
    ],
    ids=lambda value: value[-30:],
)
def test_limits(text, message):
    assert re.search(message, refusal(write("d.yaml", text)))


def test_subsystems_cannot_multiply_past_the_block_limit():
    write("s0.yaml", "blocks: {t: {type: clock}}")
    for n in range(1, 12):
        write(
            f"s{n}.yaml",
            json.dumps({"blocks": {f"b{i}": {"type": "subsystem", "diagram": f"s{n - 1}.yaml"} for i in range(9)}}),
        )
    assert "limit of 10,000 blocks" in refusal(diagram("s: {type: subsystem, diagram: s11.yaml}"))


def test_too_much_recorded_data_gives_the_every_that_fits():
    source = diagram("n: {type: noise, std: 1, count: 1000}", "n", stop=1e6)
    every = int(re.search(r"every: (\d+)", refusal(source))[1])
    assert simrun.load(source, {"out.every": every})
    with pytest.raises(simrun.InputError, match="recorded data"):
        simrun.load(source, {"out.every": every - 1})


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(command("schema").out)
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


@pytest.mark.parametrize(
    "path", sorted([*LIBRARY.glob("diagrams/*.yaml"), *LIBRARY.glob("subsystems/*.yaml")]), ids=lambda p: p.stem
)
def test_library_diagrams_validate_against_the_schema(validator, path):
    assert not list(validator.iter_errors(plain(read_yaml(path))))


@pytest.mark.parametrize(
    "block", [{"type": "gian"}, {"type": "clock", "x": 1}, {"type": "gain", "gain": 1}, {"type": "constant"}]
)
def test_the_schema_refuses_mistakes(validator, block):
    assert not validator.is_valid({"blocks": {"b": block}})


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("```yaml\nblocks: {}\n```", "d.yaml:1: a line of ``` marks code"),
        ("blocks:\n  s: {type: scope, unit: %}", "d.yaml:2: a value that starts with '%' needs quotes"),
        ("blocks:\n  c: {type: battery, cell: {base: zou2014, version: '1'}}", "write 1 without quotes"),
    ],
)
def test_pasted_and_quoted_text_is_explained(text, said):
    assert said in refusal(write("d.yaml", text))
