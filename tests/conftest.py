import os

import pandas as pd
import pytest
from hypothesis import Phase, settings

import valvepoint
from valvepoint.cli import main

# Most examples are seeds of random systems. A smaller seed is no simpler, so none is shrunk.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")

# PyPSA brings these two, which most users lack. With them, pandas returns other types of number.
pd.set_option("compute.use_bottleneck", False)
pd.set_option("compute.use_numexpr", False)

for name in [name for name in os.environ if name.startswith(("RAY_", "MLFLOW_", "AWS_"))]:
    del os.environ[name]  # no test may reach a developer's own cluster or server
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


def pytest_itemcollected(item):
    if item.path.parent.name == "cluster":
        item.add_marker(pytest.mark.slow)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name != "test_image.py")  # the longest goes first


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    """The command line in this process: (exit status, standard output, standard error)."""

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def study():
    """A quick study in this process, into `out`. Returns its summary."""

    def run(*overrides, **keys):
        quick = {"executor": "serial", "tracking": "none", "report": False, "output": "out"}
        return valvepoint.run_study(*overrides, quiet=True, **(quick | keys))

    return run
