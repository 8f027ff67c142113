"""docker/Dockerfile, built without a daemon or an image registry, on a stand-in for its base."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from hosts import require_root
from support import ROOT, program, schedules

DOCKERFILE = ROOT / "docker" / "Dockerfile"
CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=1200)
    assert done.returncode == 0, (done.stdout + done.stderr)[-4000:]
    return done.stdout.strip()


@pytest.fixture
def buildah(tmp_path):
    """With a store of its own."""
    require_root()
    store = f"--root={tmp_path}/store", f"--runroot={tmp_path}/state", "--storage-driver=vfs"
    yield lambda *words: run(program("buildah"), *store, *words)
    shutil.rmtree(tmp_path / "store", ignore_errors=True)  # gigabytes


def stand_in(buildah):
    """Debian and Python, as in the real base, with this machine's way to the package registries."""
    container = buildah("from", "scratch")
    root = Path(buildah("mount", container))
    mirrors = run("apt-get", "indextargets", "--format=$(REPO_URI)", "Codename: bookworm").split()
    debootstrap = program("debootstrap", "/usr/sbin"), "--variant=minbase", "--include=python3-venv"
    run(*debootstrap, "bookworm", root, *mirrors[:1])
    run("chroot", root, "python3", "-m", "venv", "/usr/local")
    shutil.copy(CERTIFICATES, root / "certificates.pem")
    settings = {"PIP_CERT": "/certificates.pem", "PIP_DEFAULT_TIMEOUT": "180"}
    settings |= {name: os.environ[name] for name in ("PIP_INDEX_URL",) if name in os.environ}
    settings["PATH"] = "/usr/local/bin:/usr/sbin:/usr/bin"
    buildah("config", *(f"--env={name}={value}" for name, value in settings.items()), container)
    buildah("commit", "--rm", container, "localhost/stand-in")
    return "localhost/stand-in"


def test_the_demo_in_the_image_gives_the_rows_of_a_serial_run(buildah):
    options = f"--build-arg=BASE={stand_in(buildah)}", "--pull-never", "--isolation=chroot"
    options += f"--file={DOCKERFILE}", f"--ignorefile={DOCKERFILE}.dockerignore"
    buildah("bud", *options, "--tag=localhost/valvepoint", ROOT)
    container = buildah("from", "--pull-never", "localhost/valvepoint")
    results = Path(buildah("mount", container), "results")

    def inside(*command):
        return buildah("run", "--isolation=chroot", container, "--", *command)

    assert inside("id", "--user", "--name") == "valvepoint"
    assert "MLflow:" in inside("valvepoint", "run")
    assert (results / "results/demo/report.html").stat().st_size > 10_000
    quick = "executor=serial", "tracking=none", "report=false", "bounds=false"
    inside("valvepoint", "run", "study=demo", *quick, "output=calm")
    assert len(schedules(results / "calm")) > 1
    assert schedules(results / "results/demo") == schedules(results / "calm")
    inside("python", "-c", "import psycopg2, ray.dashboard.optional_deps, s3fs")
