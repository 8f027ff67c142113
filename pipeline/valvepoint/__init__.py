"""Parameter studies of economic and emission dispatch.

The names in `__all__` are the public API, with those of `valvepoint.operators`; every other
submodule is private. They load on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from valvepoint.errors import InputError, InputWarning
from valvepoint.version import __version__

if TYPE_CHECKING:
    from valvepoint.analysis.audit import Audit, audit
    from valvepoint.analysis.report.contents import Report
    from valvepoint.api import (
        Solution,
        check_algorithm,
        check_term,
        load_report,
        load_results,
        load_summary,
        lower_bound,
        query,
        run_study,
        solve,
        tune,
    )
    from valvepoint.formats.folder import load_system, save_system
    from valvepoint.model.own.model import Model
    from valvepoint.model.scoring import Score, score
    from valvepoint.model.system import System
    from valvepoint.solvers.proof import Bound
    from valvepoint.solvers.search import SearchProblem
    from valvepoint.tuning.tuner import Tuned

__all__ = [
    "Audit",
    "Bound",
    "InputError",
    "InputWarning",
    "Model",
    "Report",
    "Score",
    "SearchProblem",
    "Solution",
    "System",
    "Tuned",
    "__version__",
    "audit",
    "check_algorithm",
    "check_term",
    "load_report",
    "load_results",
    "load_summary",
    "load_system",
    "lower_bound",
    "query",
    "run_study",
    "save_system",
    "score",
    "solve",
    "tune",
]
_HOMES = {  # of the names that are not in `api`
    "Audit": "analysis.audit",
    "audit": "analysis.audit",
    "load_system": "formats.folder",
    "save_system": "formats.folder",
    "Model": "model.own.model",
    "Report": "analysis.report.contents",
    "Score": "model.scoring",
    "score": "model.scoring",
    "System": "model.system",
    "SearchProblem": "solvers.search",
    "Tuned": "tuning.tuner",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'valvepoint' has no attribute '{name}'")
    return getattr(importlib.import_module(f"valvepoint.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
