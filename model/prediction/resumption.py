"""Assesses a stay from where its last fit stopped."""

import numpy as np

from model.bundles.bundle import Bundle
from model.longitudinal.points import MILLISECONDS_PER_HOUR, to_points
from model.longitudinal.tracking import Tracker, used_readings
from model.prediction.assess import assess_tracked
from model.prediction.assessment import Assessment
from model.prediction.checkpoint import Checkpoint, tail_of
from model.readings.stay import Stay


def resume(
    bundle: Bundle, stay: Stay, at: float, checkpoint: Checkpoint | None
) -> tuple[tuple[Assessment, ...], Checkpoint | None]:
    """What `assess_events` gives, and a checkpoint for next time: the same if its cut is.

    Readings before the cut are not needed. The caller must drop the checkpoint when any of them is
    added, changed or becomes available, and when the bundle changes.
    """
    model, readings = bundle.longitudinal, stay.readings.known_at(at)
    if checkpoint is None:
        tracker = Tracker.start(model, readings)
    else:
        if at < checkpoint.cut:
            raise ValueError("A checkpoint cannot serve a time before its cut.")
        readings = checkpoint.tail.followed_by(readings.select(readings.time >= checkpoint.cut))
        used = used_readings(model, readings)
        recent = to_points(model, used, checkpoint.origin)
        recent = recent.first(len(used), since=np.count_nonzero(used.time < checkpoint.cut))
        points = checkpoint.points.followed_by(recent)
        tracker = Tracker(model, checkpoint.origin, points, readings, checkpoint.progress.copy())

    # A urine rate is derived from earlier readings, which a checkpoint does not keep.
    if len(tracker.points.time) and "urine_rate" not in model.signals:
        boundary = tracker.settled_time()
        # Half a millisecond early, where times start to round up to the boundary.
        cut = tracker.origin + boundary - 0.5 / MILLISECONDS_PER_HOUR
        if cut > (tracker.origin if checkpoint is None else checkpoint.cut):
            progress = tracker.advance_to(boundary).copy()
            settled = tracker.points.first(progress.absorbed)
            progress.absorbed = len(settled.time)
            tail = tail_of(bundle, readings, cut)
            checkpoint = Checkpoint(cut, tracker.origin, settled, progress, tail)
    return assess_tracked(bundle, stay, at, tracker), checkpoint
