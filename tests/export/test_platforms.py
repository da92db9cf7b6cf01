"""An export builds as C and as C++ beside the system's headers, whatever the diagram called things."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import simrun
from simrun.api.exporting import verification
from simrun.blocks import Sampled
from tests.helpers import command, diagram, write

pytestmark = pytest.mark.skipif(not (shutil.which("cc") and shutil.which("c++")), reason="needs cc and c++ on PATH")

HEADERS = """assert complex ctype errno fenv float inttypes iso646 limits locale math setjmp signal stdalign stdarg
stdbool stddef stdint stdio stdlib stdnoreturn string tgmath threads time uchar wchar wctype fcntl pthread termios
unistd"""
SYSTEM = "".join(f"#include <{name}.h>\n" for name in HEADERS.split())
LIKE_WINDOWS = "#define IN\n#define OUT\n#define near\n#define far\n#define min(a, b) a\n#define MAX(a, b) a\n"
C99, C23, CPP = "cc -std=c99 -pedantic", "cc -std=gnu2x", "c++ -std=c++20 -pedantic -x c++"
_WORDS = """export explicit mutable typename typeid decltype noexcept nullptr constexpr consteval constinit concept
requires co_await co_return co_yield alignas alignof static_assert thread_local static_cast const_cast dynamic_cast
reinterpret_cast char8_t char16_t char32_t wchar_t and_eq or_eq xor_eq not_eq bitand bitor compl typeof_unqual class
uint32_t I complex noreturn EDOM assert offsetof min MAX near far IN OUT"""
WORDS = _WORDS.split()


def build(compiler, *arguments):
    flags = ["-Wall", "-Wextra", "-Wundef", "-Werror", "-I", "c"]
    ended = subprocess.run([*compiler.split(), *flags, *arguments], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr[:2000]


def output_of(compiler, program, source="c/y.c"):
    build(compiler, write("main.c", program), source, "-lm", "-o", "main")
    return subprocess.run(["./main"], capture_output=True, text=True, check=True).stdout


def doubling(name):
    return diagram({"u": {"type": "clock"}, name: {"type": "gain", "gain": 2, "inputs": "u"}})


def with_ports(names):
    block = {"type": "expression", "expr": "first", "inputs": dict.fromkeys(["first", *names], "u")}
    return diagram({"u": {"type": "clock"}, "y": block})


@pytest.mark.parametrize("compiler", [C99, CPP])
def test_a_block_named_like_a_header_keeps_its_functions_and_hides_nothing(compiler):
    for name in [*HEADERS.split(), "alloca", "endian", "features", "sched", "strings"]:
        simrun.export_c(doubling(name), name, out="c")
    program = """
    #include "limits_.h"
    #include "math_.h"
    int main(void) {
        limits_state state; limits_inputs in = {CHAR_BIT}; limits_outputs out;
        limits_init(&state);
        limits_step(&state, &in, &out);
        printf("%g", out.out);
    }
    """
    assert output_of(compiler, SYSTEM + program, "c/limits_.c") == "16"


@pytest.mark.parametrize("name", ["Limits", "MATH", "windows", "io", "reent", "aux", "Con", "NUL", "com1", "lpt9"])
def test_files_avoid_the_names_of_other_systems_in_any_case(name):
    files = simrun.export_c(doubling(name), name).files
    assert list(files) == [f"{name}_.h", f"{name}_.c"] and f"void {name}_step(" in files[f"{name}_.h"]


@pytest.mark.parametrize(("name", "stem"), [("export", "export"), ("error", "error"), ("math", "math_")])
def test_other_blocks_keep_their_files_and_functions(name, stem):
    assert f"void {stem}_step(" in simrun.export_c(doubling(name), name).files[f"{stem}.h"]


def test_the_command_names_a_renamed_file_and_an_earlier_export_beside_it():
    write("d.yaml", "solver: {step: 1, stop: 3}\nblocks: {u: {type: clock}, time: {type: zoh, inputs: u}}")
    arguments = ["export", "d.yaml", "--block", "time", "-o", "c", "--verify"]
    ended = command(*arguments)
    assert ended.status == 0 and str(Path("c/time_.h")) in ended.out and "earlier" not in ended.err
    shutil.copy("c/time_.h", "c/time.h")
    assert f"an earlier export left {Path('c/time.h')}" in command(*arguments).err


class Wordy(Sampled):
    outputs = dict.fromkeys(WORDS, "")

    def equations(self, sim, u):
        states = {word: sim.state(word, float(index)) for index, word in enumerate(WORDS)}
        for state in states.values():
            sim.next(state, state + u + sim.time)
        return states


@pytest.mark.parametrize("compiler", [C99, C23, CPP])
def test_states_and_outputs_named_like_keywords_and_macros(compiler):
    source = diagram({"u": {"type": "clock"}, "y": {"type": "wordy", "inputs": "u"}})
    simrun.export_c(source, "y", out="c", plugins=[Wordy])
    program = """
    #include "y.h"
    int main(void) {
        y_state state; y_inputs in = {0}; y_outputs out;
        y_init(&state);
        y_step(&state, &in, &out);
        printf("%g %g %g %g", out.EDOM_, out.Y_OUTPUTS_typename, out.min, out.MAX);
    }
    """
    expected = [str(WORDS.index(word)) for word in ("EDOM", "typename", "min", "MAX")]
    assert output_of(compiler, SYSTEM + LIKE_WINDOWS + program).split() == expected


@pytest.mark.parametrize("compiler", [C23, CPP])
def test_inputs_named_like_every_macro_of_the_standard_headers(compiler):
    listed = subprocess.run(["cc", "-std=c11", "-dM", "-E", "-"], input=SYSTEM, capture_output=True, text=True).stdout
    macros = re.findall(r"^#define ([A-Za-z]\w*)", listed, re.MULTILINE)
    simrun.export_c(with_ports([*WORDS, "I_", "Y_STEP_SECONDS", *macros]), "y", out="c")
    build(compiler, "-fsyntax-only", write("main.c", f'{SYSTEM}#include "y.h"\n'), "c/y.c")


def test_a_c_program_keeps_the_names_that_are_free_in_it():
    simrun.export_c(with_ports(["I", "export", "complex"]), "y", out="c")
    program = """
    #include <stdio.h>
    #include "y.h"
    int main(void) { y_inputs in = {.I = 1, .export = 2, .complex = 4}; printf("%g", in.I + in.export + in.complex); }
    """
    assert output_of(C99, program) == "7"


@pytest.mark.parametrize("float32", [False, True])
def test_estimators_build_as_cpp(float32):
    for block in ("ekf", "ratio_vector"):
        simrun.export_c("pack96", block, out="c", float32=float32)
    build(CPP, "-fsyntax-only", "c/ekf.c", "c/ratio_vector.c")


def test_an_export_with_windows_line_ends_is_not_an_edited_one():
    simrun.export_c(doubling("y"), "y", out="c")
    for path in Path("c").iterdir():
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    build(C99, "-fsyntax-only", "c/y.c")
    simrun.export_c(doubling("y"), "y", out="c", float32=True)
    Path("c/y.h").write_bytes(Path("c/y.h").read_bytes().replace(b"float", b"half").replace(b"\n", b"\r\n"))
    with pytest.raises(simrun.InputError, match="already exists"):
        simrun.export_c(doubling("y"), "y", out="c")


def install_like_mingw(path):
    """A compiler that ends its programs' names in .exe, and leaves a mark when it runs."""
    script = f"""
    #!/bin/sh
    touch '{Path("used").absolute()}'
    cc "$@" -lm || exit 1
    if [ -f replay ]; then mv replay replay.exe; fi
    """
    write(path, script).chmod(0o755)


@pytest.mark.parametrize(
    ("path", "setting"),
    [
        (r"bin/C:\mingw\gcc.exe", r"C:\mingw\gcc.exe -O1"),
        (r"bin/C:\Program Files\gcc.exe", r"C:\Program Files\gcc.exe"),
        (r"bin/C:\Program Files\gcc.exe", r'"C:\Program Files\gcc.exe" -O1'),
        ("tools/gcc", "tools/gcc"),
    ],
)
def test_verify_with_a_compiler_as_on_windows(monkeypatch, path, setting):
    install_like_mingw(path)
    monkeypatch.setattr(verification, "_ON_WINDOWS", True, raising=False)
    monkeypatch.setenv("PATH", str(Path("bin").absolute()), prepend=os.pathsep)
    monkeypatch.setenv("CC", setting)
    assert simrun.export_c(doubling("y"), "y", verify=True).differences == {"out": 0} and Path("used").exists()


@pytest.mark.parametrize(
    ("setting", "message"), [("no-such-cc -O2", "'no-such-cc'.*not found"), ('"cc', "cannot read")]
)
def test_a_wrong_cc_is_not_replaced_by_another_compiler(monkeypatch, setting, message):
    monkeypatch.setenv("CC", setting)
    with pytest.raises(simrun.InputError, match=message):
        simrun.export_c(doubling("y"), "y", verify=True)


def test_a_port_whose_name_in_c_is_that_of_another_is_pointed_out():
    write("part.yaml", "inputs: [v-1, v_1]\noutputs: {y: y}\nblocks: {y: {type: sum, inputs: [v-1, v_1]}}")
    blocks = {"t": {"type": "clock"}, "part": {"type": "subsystem", "diagram": "part.yaml", "inputs": ["t", "t"]}}
    [warning] = simrun.export_c(diagram(blocks), "part").warnings
    assert "the member 'v_1' is the port 'v-1'" in warning
