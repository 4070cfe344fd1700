"""An operator's "yes, that is the target" and "no, it is not"."""

from prdimp_ros.errors import PrdimpError
from prdimp_ros.tracking.association.track import Track
from prdimp_ros.tracking.opinion.second_opinion import SecondOpinion
from prdimp_ros.tracking.target import TargetState


def confirm(target: TargetState, track_id: int | None) -> None:
    track = _meant(target, track_id)
    target.associator.confirm(track)
    target.updater.confirm(track)
    target.estimator.clear_doubt()
    target.awaits_proof, target.opinion = False, SecondOpinion()


def reject(target: TargetState, track_id: int | None) -> None:
    track = _meant(target, track_id)
    target.associator.reject(track)
    target.updater.reject(track)
    target.opinion = SecondOpinion()  # SAM may have made the same mistake


def _meant(target: TargetState, track_id: int | None) -> Track:
    wanted = target.result.track_id if track_id is None else track_id
    track = next((each for each in target.associator.tracks if each.id == wanted and each.hits), None)
    if track is None:
        problem = "nothing is in sight" if track_id is None else f"track {track_id!r} is no longer in sight"
        raise PrdimpError(f"{problem}: start the target again with a new box")
    return track
