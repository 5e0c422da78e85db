from pathlib import Path

import pytest

from tests.harness.benches import BRIDGES, open_bench
from tests.harness.user_project import run_pytest

CONTRACT = Path(__file__).parents[2] / "contract" / "test_contract.py"


@pytest.mark.slow
@pytest.mark.parametrize("bridge", BRIDGES)
async def test_the_contract_holds_unchanged(stack, serve, bridge, tmp_path):
    bench = await open_bench(stack, bridge, tmp_path)
    served = await serve({"rig": bench.table})
    (tmp_path / CONTRACT.name).write_bytes(CONTRACT.read_bytes())
    output = await run_pytest(tmp_path, CONTRACT.name, "--plant-url", served.url, "--plant-name", "rig")
    assert f"= {CONTRACT.read_text().count('async def test_')} passed in" in output, output
    assert bench.output == 0
