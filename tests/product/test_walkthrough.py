import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from support import ROOT, environment


@pytest.mark.slow
def test_the_commands_of_the_comparison_walkthrough_give_its_files():
    page = (ROOT / "docs" / "compare.md").read_text()
    (source,) = re.findall(r"```python\n(.*?)```", page, re.S)
    Path("mine.py").write_text(source)
    script = "".join(re.findall(r"```sh\n(.*?)```", page, re.S))
    script = script.replace("valvepoint run", "valvepoint run executor=serial tracking=none")
    script = re.sub(r"study=benchmark\w*", r"\g<0> system=mf10 report=false", script)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", script], env=environment(PATH=path), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "against random sampling" in done.stdout and "mine lowers the mean" in done.stdout
    assert "mine has rank" in done.stdout and "130 stored, 260 to run" in done.stderr
    assert "budgets differ" not in done.stdout
    for name in re.findall(r"`((?:tables|figures)/\S+)`", page):
        assert Path("paper", name).exists(), name
    summary = pd.read_csv("paper/tables/summary.csv")
    assert set(summary["method"]) == {"Mine-SQP", "DE-SQP", "Random-SQP"}
