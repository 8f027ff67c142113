"""MLflow's own server, with one script added to its page. Run as a module: URI, folder, port.

MLflow applies an experiment's saved view only on arrival by a link that names it. After Back or a
reload it shows the columns that the browser has stored, or else its default ones. So when it asks
the browser for them, the script answers with the study's view, unless the user has chosen columns.
It also titles the convergence chart, and keeps the chat assistant from opening over the table.
"""

import os
import sys
import warnings
from typing import Any

from valvepoint.study.track.server import (
    CURVE,
    CURVE_TITLE,
    HOST,
    VIEW,
    schema_fault,
    without_passwords,
)

REFUSED = 2  # the exit status, once the cause has been said
_SCRIPT = f"""<script>
localStorage["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1"] = "true";
localStorage["mlflow.workflowType_v1"] ??= '"machine_learning"';
{{
  const tags = {{}}, stored = Storage.prototype.getItem;
  const viewOf = (id, name) => {{
    if (!tags[id]) {{
      const request = new XMLHttpRequest();  // MLflow reads its storage at once, so this waits
      request.open("GET", `ajax-api/2.0/mlflow/experiments/get?experiment_id=${{id}}`, false);
      request.send();
      tags[id] = JSON.parse(request.responseText).experiment.tags;
    }}
    const tag = tags[id].find(({{key}}) => key === `mlflow.sharedViewState.${{name}}`);
    return JSON.parse(JSON.parse(tag.value).state);
  }};
  Storage.prototype.getItem = function (key) {{
    const text = stored.call(this, key);
    const id = String(key).match(/ExperimentPage-\\["(\\d+)"\\]/)?.[1];
    if (!id) return text;
    try {{
      const linked = location.hash.match(/viewStateShareKey=({VIEW}[\\w-]*)/)?.[1];
      const own = JSON.parse(text ?? "{{}}"), view = viewOf(id, linked ?? "{VIEW}");
      const shown = own.selectedColumns ?? [];
      const fits = linked ? shown.includes(view.orderByKey) : /metrics\\.|params\\./.test(shown);
      return fits ? text : JSON.stringify({{...own, ...view}});
    }} catch {{
      return text;  // it is no study's experiment
    }}
  }};
  new MutationObserver(() => {{
    for (const title of document.querySelectorAll('h4[title="{CURVE}"]')) {{
      title.title = title.firstChild.nodeValue = "{CURVE_TITLE}";
    }}
  }}).observe(document, {{childList: true, subtree: true}});
}}
</script>"""


def serve(uri: str, artifacts: str, port: str) -> None:
    # What `mlflow server` gives its workers. Importing any of its modules reads these.
    os.environ["_MLFLOW_SERVER_FILE_STORE"] = os.environ["_MLFLOW_SERVER_REGISTRY_STORE"] = uri
    os.environ["_MLFLOW_SERVER_ARTIFACT_ROOT"] = artifacts
    os.environ["_MLFLOW_SGI_NAME"] = "uvicorn"
    warnings.simplefilter("ignore")  # they are for MLflow's developers
    import flask
    import uvicorn
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app
    from mlflow.server.handlers import initialize_backend_stores

    @pages.after_request
    def add_script(response: Any) -> Any:
        if flask.request.path == "/" and response.status_code == 200:
            response.direct_passthrough = False
            text = response.get_data(as_text=True)
            response.set_data(text.replace("</head>", f"{_SCRIPT}</head>", 1))
            response.headers["Cache-Control"] = "no-store"
            del response.headers["ETag"], response.headers["Last-Modified"]
        return response

    try:
        initialize_backend_stores(uri, uri, artifacts)
    except Exception as error:  # from MLflow, Alembic, or a database's driver
        cause = " ".join(str(error).split())[:300]
        fault = schema_fault(error, uri) or f"MLflow cannot open {uri} ({cause}). Check that."
        print(f"error: {without_passwords(fault)}", file=sys.stderr)
        sys.exit(REFUSED)
    uvicorn.run(app, host=HOST, port=int(port), log_level="warning")


if __name__ == "__main__":
    serve(*sys.argv[1:])
