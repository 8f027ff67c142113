"""`valvepoint track`."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY_DIR")
    parser.add_argument(
        "--tracking",
        choices=["trials", "configurations"],
        help="what gets a run (default: as in the study's last launch, and trials after none)",
    )
    about = "its name in MLflow (default: the key `experiment` of a launch, or the folder's name)"
    parser.add_argument("--experiment", metavar="NAME", help=about)
    parser.epilog = "It goes to MLFLOW_TRACKING_URI, or else to mlflow.db beside the folder."


def run(args: argparse.Namespace) -> int:
    from valvepoint.study.store.reader import StudyFolder
    from valvepoint.study.track.follower import Follower
    from valvepoint.study.track.server import home, shown_uri, where_to_look

    study = StudyFolder.open(args.study)
    last = [launch["settings"]["tracking"] for launch in study.manifest["launches"][-1:]]
    level = args.tracking or ("configurations" if "configurations" in last else "trials")
    follower = Follower(study, level, args.experiment).end(driver="unknown")
    experiment = follower.follow(wait=5)
    print(f"Added {follower.created} runs to MLflow at {shown_uri(home(study.path))}.")
    print(where_to_look(study.path, str(experiment)))
    return 0
