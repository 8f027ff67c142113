import json
import re
import subprocess
import sys
import tomllib
import zipfile
from collections import Counter
from pathlib import Path

import pytest

from support import ROOT, environment, stored

DOCS = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
SOURCES = list(ROOT.glob("pipeline/**/*.py"))
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]


@pytest.mark.slow
def test_a_wheel_runs_a_study_from_another_folder():
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,) = Path("dist").glob("*.whl")
    zipfile.ZipFile(wheel).extractall("site")
    files = sorted(Path("site").rglob("*"))
    env = environment(PYTHONPATH=Path("site").resolve(), PYTHONDONTWRITEBYTECODE=1)

    def run(*words):
        command = [sys.executable, "-m", "valvepoint", *words]
        return subprocess.run(command, env=env, check=True, capture_output=True, text=True).stdout

    assert str(Path("site/valvepoint/data/systems")) in run("systems")
    run("run", "study=babar", "system=ed13", "seed=0", "executor=serial", "tracking=none")
    assert len(stored("results/babar")) == 6
    assert "does not hold" in Path("results/babar/report.html").read_text()
    assert sorted(Path("site").rglob("*")) == files  # so a read-only installation works too


@pytest.mark.slow
def test_the_newest_optimiser_libraries_that_we_allow_replace_no_other_package():
    """One release of mealpy takes NumPy down to a version beside which PyArrow cannot load."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--dry-run", "--report=plan.json"]
    subprocess.run([*pip, "--upgrade", *EXTRAS["mealpy"], *EXTRAS["minion"]], check=True)
    planned = [each["metadata"] for each in json.loads(Path("plan.json").read_text())["install"]]
    assert {each["name"] for each in planned} <= {"mealpy", "minionpy"}


def test_a_hint_installs_an_extra_of_the_checkout_and_never_our_name_from_an_index():
    text = "".join(path.read_text() for path in (*DOCS, *SOURCES))
    hints = re.findall(r"pip install ([^`\n]*)", text)
    assert [hint for hint in hints if re.search(r"valvepoint|mealpy[>=]|minionpy", hint)] == []
    named = {
        name
        for extras in re.findall(r"\.\[([\w,]+)\]", " ".join(hints))
        for name in extras.split(",")
    }
    assert named == EXTRAS.keys() - {"dev"}


def test_no_folder_has_more_than_sixteen_python_files():
    files = Counter(path.parent for path in SOURCES)
    assert not [folder for folder, count in files.items() if count > 16]


def test_no_two_classes_share_a_name():
    names = Counter(
        name for path in SOURCES for name in re.findall(r"^class (\w+)", path.read_text(), re.M)
    )
    assert not [name for name, count in names.items() if count > 1]


def test_the_docs_link_to_files_that_exist():
    for page in DOCS:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)


def test_the_docs_name_every_key_parameter_and_column():
    from valvepoint.study.plan.hydra_config import Library
    from valvepoint.study.plan.keys import AXES, SETTINGS
    from valvepoint.study.store.schema import TRIALS

    text, library = "".join(page.read_text() for page in DOCS), Library()
    names = {*AXES, *SETTINGS, *TRIALS.names}
    names |= {key for n in library.names("algorithm") for key in library.compose("algorithm", n)[1]}
    assert [name for name in names if f"`{name}`" not in text] == []
