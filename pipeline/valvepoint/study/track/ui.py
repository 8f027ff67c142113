"""MLflow's own server, with `ui.js` added to its page. Run as a module: URI, folder, port.

MLflow has no public way to add a script. Where its modules are not as expected, its own command
serves the runs without one.
"""

import json
import logging
import os
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

from valvepoint.study.track.server import (
    CURVE,
    CURVE_TITLE,
    HOST,
    VIEW,
    version_fault,
    without_passwords,
)

REFUSED = 2  # the exit status, once the cause has been said


def serve(uri: str, artifacts: str, port: str) -> int:
    # What `mlflow server` gives its workers. Importing any of its modules reads these.
    os.environ["_MLFLOW_SERVER_FILE_STORE"] = os.environ["_MLFLOW_SERVER_REGISTRY_STORE"] = uri
    os.environ["_MLFLOW_SERVER_ARTIFACT_ROOT"] = artifacts
    os.environ["_MLFLOW_SGI_NAME"] = "uvicorn"
    warnings.simplefilter("ignore")  # they are for MLflow's developers
    logging.disable(logging.INFO)
    try:
        import uvicorn
        from mlflow.server import app as pages
        from mlflow.server.fastapi_app import app
        from mlflow.server.handlers import initialize_backend_stores

        pages.after_request(_with_script)
    except (ImportError, AttributeError):
        return _serve_plainly(uri, artifacts, port)
    try:
        initialize_backend_stores(uri, uri, artifacts)
    except Exception as error:  # from MLflow, Alembic, or a database's driver
        cause = " ".join(str(error).split())[:300]
        fault = version_fault(error, uri) or f"MLflow cannot open {uri} ({cause}). Check that."
        print(f"error: {without_passwords(fault)}", file=sys.stderr)
        return REFUSED
    uvicorn.run(app, host=HOST, port=int(port), log_level="warning")
    return 0


def _serve_plainly(uri: str, artifacts: str, port: str) -> int:
    command = [sys.executable, "-P", "-m", "mlflow", "server", f"--host={HOST}", f"--port={port}"]
    command += ["--workers=1", "--no-serve-artifacts", f"--default-artifact-root={artifacts}"]
    return subprocess.call([*command, f"--backend-store-uri={uri}"])


def _with_script(response: Any) -> Any:
    import flask

    if flask.request.path == "/" and response.status_code == 200:
        names = json.dumps({"view": VIEW, "curve": CURVE, "curveTitle": CURVE_TITLE})
        code = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
        script = f"<script>{{const names = {names};\n{code}}}</script>"
        response.direct_passthrough = False
        text = response.get_data(as_text=True)
        response.set_data(text.replace("</head>", f"{script}</head>", 1))
        response.headers["Cache-Control"] = "no-store"
        del response.headers["ETag"], response.headers["Last-Modified"]
    return response


if __name__ == "__main__":
    sys.exit(serve(*sys.argv[1:]))
