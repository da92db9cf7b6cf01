"""Sharing a large pack's loops over cells among threads, within each step.

Each thread has a mailbox. The main thread posts a stage to all, and does the first part itself. It then takes back any
part whose thread has not begun, so a helper that is late, or absent, costs little. Cells do not feel each other within
a stage, and sums over cells stay in one thread, so the bits are the same for any number of threads.
"""

from collections.abc import Iterator

from simrun.engine.layout import VECTOR
from simrun.engine.native.llvm_code import IS_X86, Code, flushing_to_zero
from simrun.engine.native.llvm_frame import SEGMENT_ARGUMENTS, Frame
from simrun.engine.native.plan import Stage

IDLE, POSTED, TAKEN, CLOSED = range(4)
MAILBOX_WORDS = 16  # two cache lines: its state, then the stage, the tick and the row
_PASSED = SEGMENT_ARGUMENTS.replace(" noalias", "")


def _pause(code: Code) -> None:
    if IS_X86:
        code.declarations["declare void @llvm.x86.sse2.pause()"] = None
        code.do("call void @llvm.x86.sse2.pause()")


def _state(code: Code, mailbox: str) -> str:
    return code.let(f"load atomic i64, ptr {mailbox} acquire, align 8")


def _takes(code: Code, mailbox: str) -> str:
    exchanged = code.let(f"cmpxchg ptr {mailbox}, i64 {POSTED}, i64 {TAKEN} acquire acquire")
    return code.let(f"extractvalue {{i64, i1}} {exchanged}, 1")


def _set_state(code: Code, mailbox: str, state: int) -> None:
    code.do(f"store atomic i64 {state}, ptr {mailbox} release, align 8")


def share(code: Code, number: int, stage: Stage) -> None:
    """The main thread's side."""
    mailboxes = {part: code.address("%mailboxes", part * MAILBOX_WORDS) for part in range(1, stage.parts)}
    for mailbox in mailboxes.values():
        for word, value in enumerate((number, "%tick", "%row"), 1):
            code.do(f"store i64 {value}, ptr {code.address(mailbox, word)}")
        _set_state(code, mailbox, POSTED)
    code.do(f"call void @stage{number}({_PASSED}, i64 0)")
    for part, mailbox in mailboxes.items():
        name = f"stage{number}.{part}"
        code.do(f"br i1 {_takes(code, mailbox)}, label %{name}.own, label %{name}.wait\n{name}.own:")
        code.do(f"call void @stage{number}({_PASSED}, i64 {part})")
        _set_state(code, mailbox, IDLE)
        code.do(f"br label %{name}.done\n{name}.wait:")
        _pause(code)
        is_idle = code.let(f"icmp eq i64 {_state(code, mailbox)}, {IDLE}")
        code.do(f"br i1 {is_idle}, label %{name}.done, label %{name}.wait\n{name}.done:")


def _stage_function(frame: Frame, number: int, stage: Stage) -> str:
    code, vectors = Code(frame.declarations), frame.layout.padded(stage.segments[0].width) // VECTOR

    def first_cell(part: str) -> str:
        vector = code.let(f"udiv i64 {code.let(f'mul i64 {part}, {vectors}')}, {stage.parts}")
        return code.let(f"mul i64 {vector}, {VECTOR}")

    begin, end = first_cell("%part"), first_cell(code.let("add i64 %part, 1"))
    for segment in stage.segments:
        code.do(f"call void {frame.names[segment]}({_PASSED}, i64 {begin}, i64 {end})")
    return code.function(f"internal void @stage{number}({_PASSED}, i64 %part) nounwind noinline")


def _helper_function(frame: Frame) -> str:
    """It spins until its mailbox is closed, since a step is far shorter than the time to wake a thread."""
    code = Code(frame.declarations)
    code.do("%scalars = alloca double")
    mailbox = code.address("%mailboxes", code.let(f"mul i64 %part, {MAILBOX_WORDS}"))
    with flushing_to_zero(code):
        code.do("br label %wait\nwait:")
        _pause(code)
        code.do(f"switch i64 {_state(code, mailbox)}, label %wait [i64 {POSTED}, label %take i64 {CLOSED}, label %end]")
        code.do("take:")
        code.do(f"br i1 {_takes(code, mailbox)}, label %work, label %wait\nwork:")
        for word, name in enumerate(("stage", "tick", "row"), 1):
            code.do(f"%{name} = load i64, ptr {code.address(mailbox, word)}")
        numbers = range(len(frame.plan.stages))
        code.do(f"switch i64 %stage, label %done [{' '.join(f'i64 {n}, label %stage{n}' for n in numbers)}]")
        for number in numbers:
            code.do(f"stage{number}:\ncall void @stage{number}({_PASSED}, i64 %part)\nbr label %done")
        code.do("done:")
        _set_state(code, mailbox, IDLE)
        code.do("br label %wait\nend:")
    return code.function("void @helper(ptr %memory, ptr %streams, ptr %mailboxes, i64 %part) nounwind")


def functions(frame: Frame) -> Iterator[str]:
    yield from (_stage_function(frame, number, stage) for number, stage in enumerate(frame.plan.stages))
    if frame.plan.stages:
        yield _helper_function(frame)
