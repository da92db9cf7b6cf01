"""Building for a Cortex-M4 with hardware floats, and running under QEMU with files passed by semihosting."""

import re
import shutil

from simrun.export.c.verification import run_in

MISSING = [tool for tool in ("arm-none-eabi-gcc", "qemu-system-arm") if not shutil.which(tool)]
GCC = ["arm-none-eabi-gcc", "-std=c99", "-Os", "-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"]

STARTUP = """
extern void _start(void);

static void reset(void)
{
    *(volatile unsigned *)0xE000ED88 |= 0xFu << 20; /* switch the FPU on */
    __asm__ volatile("dsb\\n isb");
    _start();
}

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {(void (*)(void))0x20400000, reset};
"""


def build_and_run(folder, files):
    (folder / "startup.c").write_text(STARTUP)
    run_in(
        folder,
        *GCC,
        "--specs=rdimon.specs",
        "-Wl,--section-start=.vectors=0",
        "startup.c",
        *files,
        "-lm",
        "-o",
        "m4.elf",
    )
    machine = ["-M", "mps2-an386", "-display", "none", "-monitor", "none", "-serial", "none", "-semihosting"]
    run_in(folder, "timeout", "120", "qemu-system-arm", *machine, "-kernel", "m4.elf")


def sizes(folder, name):
    """Bytes of flash for the block's own code and tables, of static RAM and of state; and what it calls."""
    (folder / "one.c").write_text(f'#include "{name}.h"\n{name}_state one;\n')
    run_in(folder, *GCC, "-c", f"{name}.c", "one.c")
    own, state = (run_in(folder, "arm-none-eabi-size", file).split()[6:9] for file in (f"{name}.o", "one.o"))
    called = re.findall(r"U (\w+)", run_in(folder, "arm-none-eabi-nm", f"{name}.o"))
    return int(own[0]), int(own[1]) + int(own[2]), int(state[2]), called
