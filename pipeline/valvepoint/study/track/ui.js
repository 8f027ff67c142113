// Runs before MLflow's own code. ui.py defines `names`.
//
// MLflow applies an experiment's saved view only on arrival by a link that names it. Otherwise it
// shows the table that the browser has stored under the experiment's number, or its default one.
// Here the browser stores a table for each study and each set of its columns instead, and starts
// from the study's view. So a user's own choice lasts until the study's columns change.

const { getItem, setItem } = Storage.prototype;
const loaded = {}; // by experiment: the study as this page first saw it

// Its views by name, and a mark that changes with their columns. Null for any other experiment.
function fetchStudy(experiment) {
  try {
    const request = new XMLHttpRequest(); // MLflow reads its storage at once, so this waits
    request.open("GET", `ajax-api/2.0/mlflow/experiments/get?experiment_id=${experiment}`, false);
    request.send();
    const { tags } = JSON.parse(request.responseText).experiment;
    const views = {};
    for (const { key, value } of tags) {
      const name = key.replace("mlflow.sharedViewState.", "");
      if (name.startsWith(names.view)) views[name] = JSON.parse(JSON.parse(value).state);
    }
    const { selectedColumns, orderByKey } = views[names.view];
    const id = tags.find(({ key }) => key === "study_id").value;
    return { views, mark: [id, orderByKey, ...selectedColumns].join() };
  } catch {
    return null;
  }
}

function remember(experiment, study) {
  loaded[experiment] = study;
  sessionStorage[`valvepoint-${experiment}`] = study.mark;
}

function experimentOf(key) {
  return String(key).match(/ExperimentPage-\["(\d+)"\]-ReactComponentState/)?.[1];
}

// The table that is on show: where the browser keeps it, and the view that it starts from.
function tableOf(key) {
  const study = loaded[experimentOf(key)];
  if (!study) return { key, view: null };
  const linked = location.hash.match(/viewStateShareKey=([\w-]+)/)?.[1];
  const name = linked in study.views ? linked : names.view;
  return { key: `${key}-${name}-${study.mark}`, view: JSON.stringify(study.views[name]) };
}

Storage.prototype.getItem = function (key) {
  const experiment = experimentOf(key);
  const study = experiment && fetchStudy(experiment);
  if (study) {
    if (!loaded[experiment]) remember(experiment, study);
    if (loaded[experiment].mark !== study.mark) location.reload(); // MLflow holds the old views
  }
  const table = tableOf(key);
  return getItem.call(this, table.key) ?? table.view;
};

Storage.prototype.setItem = function (key, text) {
  setItem.call(this, tableOf(key).key, text);
};

// The address holds the filter and the order of the table that this tab showed before.
function dropOutdatedOrder() {
  const [, page, experiment, query] = location.hash.match(/^(#\/experiments\/(\d+).*?)\?(.*)/) ?? [];
  const earlier = sessionStorage[`valvepoint-${experiment}`];
  const study = earlier && fetchStudy(experiment);
  if (study && study.mark !== earlier) {
    const kept = query.split("&").filter((word) => /^(workflowType|viewStateShareKey)=/.test(word));
    history.replaceState(history.state, "", `${page}?${kept.join("&")}`);
  }
}
dropOutdatedOrder();

// On a machine without a network, MLflow 3.7 would wait for one before it lists the experiments.
Object.defineProperty(navigator, "onLine", { value: true });

// The chat assistant would open over the table, and the sidebar would be that for GenAI.
localStorage["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1"] = "true";
localStorage["mlflow.workflowType_v1"] ??= '"machine_learning"';

new MutationObserver(() => {
  for (const title of document.querySelectorAll(`h4[title="${names.curve}"]`)) {
    title.title = title.firstChild.nodeValue = names.curveTitle;
  }
}).observe(document, { childList: true, subtree: true });
