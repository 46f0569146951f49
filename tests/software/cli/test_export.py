import json
import re
import subprocess
from pathlib import Path

import pytest

from tieline.cli import main
from tieline_sim.engines.rtl.verilator import tool_environment


@pytest.mark.parametrize(
    ("options", "port"), [([], "links__0__tx"), (["--like", "ecpix5"], "ethernet__rx__data")]
)
def test_the_verilog_passes_lint_and_has_the_ports_of_its_table(options, port, tmp_path, capsys):
    assert main(["export", *options, "--out", str(tmp_path / "my core"), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    verilog = Path(result["verilog"])

    lint = ["verilator_bin", "--lint-only", "--top-module", result["module"], verilog.name]
    subprocess.run(lint, cwd=verilog.parent, env=tool_environment(), check=True)

    top = re.search(r"^module tieline\(.*?^endmodule", verilog.read_text(), re.S | re.M)[0]
    top = re.sub(r"function .*?endfunction", "", top, flags=re.S)
    declaration = r"(input|output) (?:signed )?(?:\[(\d+):0\] )?(\w+);"
    declared = {
        (name, direction, int(highest or 0) + 1)
        for direction, highest, name in re.findall(declaration, top)
    }
    rows = re.findall(r"`(\w+)` \| (\w+) \| (\d+)", Path(result["port_table"]).read_text("utf-8"))
    assert declared == {(name, direction, int(width)) for name, direction, width in rows}
    assert declared == {(p["name"], p["direction"], p["width"]) for p in result["ports"]}
    assert port in {name for name, _, _ in declared}
