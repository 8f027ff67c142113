"""The report that a launch leaves. What draws it is imported only if it is out of date."""

from valvepoint.analysis.report.files import is_current, mark_current, stamp_of
from valvepoint.analysis.selection import Selection
from valvepoint.filesystem.place import Place
from valvepoint.study.store.reader import StudyFolder


def refresh_report(folder: Place, progress: bool = False) -> None:
    study = StudyFolder.open(folder)
    if not is_current(study, stamp := stamp_of(study)):
        from valvepoint.analysis.report.contents import make_report

        make_report([folder], Selection()).write(str(folder), progress=progress)
        mark_current(study, stamp)
