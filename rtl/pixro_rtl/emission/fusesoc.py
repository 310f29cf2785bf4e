"""A FuseSoC core for emitted Verilog, and the waivers that its lint needs."""

from collections.abc import Collection, Sequence
from importlib.metadata import version

from pixro_rtl.emission.templating import filled
from pixro_rtl.verilog import DEFAULT_NAME, STYLE_WAIVERS

_SIM = """  sim:
    description: The golden testbench
    filesets: ["tool_verilator? (verilator)", rtl, tb]
    toplevel: {top}_tb
    default_tool: icarus
    tools:
      icarus: {{iverilog_options: [-g2012]}}
      verilator: {{mode: binary, verilator_options: [{options}]}}"""


def fusesoc_files(
    top: str,
    description: str,
    rtl: Collection[str],
    testbench: Collection[str],
    configuration: Sequence[str] = (),
    options: Sequence[str] = (),
) -> dict[str, str]:
    """`rtl` and `testbench` are file names. With no testbench there is no `sim` target.

    `configuration` and `options` are for Verilator.
    """
    sources = [file for file in (*rtl, *testbench) if file.endswith(".v")]
    waivers = [
        line
        for rule, reason in STYLE_WAIVERS.items()
        for line in (f"// {reason}", *(f'lint_off -rule {rule} -file "*{file}"' for file in sources))
    ]
    # A tool runs in a folder of FuseSoC's own, so the vectors are copied to where the testbench looks.
    kinds = {file: "verilogSource" if file in sources else f"user, copyto: {file}" for file in testbench}
    fileset = "  tb:\n    files:\n" + "".join(f"      - {file}: {{file_type: {kinds[file]}}}\n" for file in kinds)
    core = filled(
        "fusesoc.core",
        DEFAULT_NAME,
        top=top,
        version=version("pixro"),
        description=description,
        rtl=", ".join(rtl),
        filesets=fileset if testbench else "",
        checked="rtl, tb" if testbench else "rtl",
        checked_top=f"{top}_tb" if testbench else top,
        targets=_SIM.format(top=top, options=", ".join(["-CFLAGS", "-std=c++20", *options])) if testbench else "",
    )
    return {f"{top}.core": core, f"{top}.vlt": "\n".join(["`verilator_config", *waivers, *configuration, ""])}
