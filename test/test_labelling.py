"""From a person's marks and the models' answers to labels, and the work that is saved on the way."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labelled import moving_boxes, write_frames, write_video

from prdimp_ros import Box
from prdimp_ros.errors import DataError, PrdimpError
from prdimp_ros.geometry import iou
from prdimp_ros.io.labels.exports import read_tracks
from prdimp_ros.labelling import constants
from prdimp_ros.labelling.exports import Outputs
from prdimp_ros.labelling.footage import Footage
from prdimp_ros.labelling.marks import GivenBox, Start, Target
from prdimp_ros.labelling.opinions import OPINION, Rule
from prdimp_ros.labelling.propagation import Propagation, resumption
from prdimp_ros.labelling.session import Session
from prdimp_ros.labelling.timeline import timeline

COUNT, TRUTH = 12, moving_boxes(12)
HERE, THERE, UNSEEN = Box(10, 10, 20, 20), Box(90, 60, 20, 20), (np.nan,) * 4
ANSWERS = {
    "h": (HERE, True, 1, 0.9, True, HERE, 0.9),
    "t": (THERE, True, 1, 0.9, True, THERE, 0.9),
    "x": (HERE, True, 1, 0.9, True, THERE, 0.9),  # they differ
    "u": (HERE, True, 1, 0.6, True, HERE, 0.9),  # the tracker is unsure
    "s": (HERE, True, 1, 0.9, True, UNSEEN, 0),  # SAM sees nothing
    "l": (UNSEEN, False, 0, 0, True, HERE, 0.9),  # the tracker is lost
    "0": (UNSEEN, False, 0, 0, True, UNSEEN, 0),
    "a": (HERE, True, 1, 0.95, False, UNSEEN, 0),  # without SAM
    "w": (HERE, True, 1, 0.3, False, UNSEEN, 0),
}


def answers(letters):
    return np.array([ANSWERS[letter] for letter in letters], OPINION)


def shown(line):
    """Not reached, model-labelled, absent, in dispute, or a person's."""
    letters = "".join(".m-?p"[kind] for kind in line.kinds)
    track = line.track
    assert [*track.unlabelled] == [each in ".?" for each in letters]
    assert [*track.by_model] == [each == "m" for each in letters]
    assert [*track.absent] == [each == "-" for each in letters]
    return letters


def boxed(count, *frames):
    return Target(1, "a", count, dict.fromkeys(frames, GivenBox(HERE)))


def test_only_frames_on_which_both_models_agree_are_labelled():
    passes = {Start(3, HERE, 1): answers("hxsl0uh"), Start(3, HERE, -1): answers("aw")}
    assert shown(timeline(boxed(12, 3), passes)) == ".?mpm?????m."


def test_a_label_lies_between_the_two_models_boxes():
    rows = answers("h")
    rows["sam_box"] = 14, 10, 20, 24
    assert Rule(sam_share=0.25).boxes(rows)[0] == pytest.approx([11, 10, 20, 21])


def test_between_two_boxes_the_passes_fill_in_for_each_other_and_must_not_differ():
    passes = {Start(0, HERE, 1): answers("hxxtthhhhh"), Start(6, HERE, -1): answers("xhxh")}
    line = timeline(boxed(8, 0, 6), passes)
    assert shown(line) == "pmm??mp." and [*line.track.boxes[5]] == [*THERE]


def test_the_nearer_box_counts_for_more():
    backward = answers("hhh")
    backward["box"] = backward["sam_box"] = 14, 10, 20, 20
    line = timeline(boxed(5, 0, 4), {Start(0, HERE, 1): answers("hhh"), Start(4, HERE, -1): backward})
    assert line.track.boxes[1:4, 0] == pytest.approx([11, 12, 13])


@pytest.mark.parametrize(("letters", "expected"), [("hh0hhxh", "pm--mm?m"), ("hhhhhxh", "pm--???m")])
def test_what_was_followed_through_an_absence_is_not_the_target(letters, expected):
    assert shown(timeline(boxed(8, 0).with_absence(2, 3), {Start(0, HERE, 1): answers(letters)})) == expected


def test_passes_end_at_the_next_box_and_spare_an_absence_before_it():
    passes = boxed(20, 5, 12).with_absence(0, 1).with_absence(9, 11).with_absence(15, 15).passes
    assert {(start.frame, start.step): length for start, length in passes.items()} == {
        (5, -1): 3,
        (5, 1): 3,
        (12, -1): 6,
        (12, 1): 7,
    }


@given(st.lists(st.tuples(st.sampled_from("p-."), st.integers(0, 11), st.integers(0, 4)), max_size=12))
def test_the_latest_mark_on_a_frame_holds_and_every_other_frame_is_tracked(edits):
    target, expected = boxed(16), ["."] * 16
    for letter, first, more in edits:
        last = first + more * (letter != "p")
        expected[first : last + 1] = letter * (last + 1 - first)
        span_edit = target.with_absence if letter == "-" else target.cleared
        target = target.with_box(first, GivenBox(HERE)) if letter == "p" else span_edit(first, last)
    assert shown(timeline(target, {})) == "".join(expected)
    assert all(b + 1 < c for (_, b), (c, _) in zip(target.absent, target.absent[1:], strict=False))
    finished = timeline(target, {start: answers("x" * length) for start, length in target.passes.items()})
    assert shown(finished) == "".join(expected).replace(".", "?" if target.boxes else ".")


def test_a_short_pass_is_tracked_again_and_a_long_one_goes_on_from_a_sure_label():
    start, rows = Start(0, THERE, 1), answers("h" * 100 + "x" * 9)
    rows["confidence"][[5, 80, 105]] = 1
    assert resumption(start, rows[:30], (160, 120)) == (-1, THERE)
    assert resumption(start, rows, (160, 120)) == (80, HERE)


@pytest.fixture(scope="module")
def footage(tmp_path_factory):
    return Footage(write_video(tmp_path_factory.mktemp("footage") / "a.mp4", COUNT))


@pytest.fixture
def outputs(footage, tmp_path):
    return Outputs.of(footage.media, tmp_path)


@pytest.fixture
def opened(footage, outputs):
    return lambda has_sam=False: closing(Session(footage, outputs, has_sam))


def fill(session, letter="h"):
    for start, left in session.unfinished().items():
        session.add_row(start, answers(letter * left))


def test_a_target_is_tracked_both_ways_and_a_correction_up_to_its_neighbours(opened, tracker):
    with opened() as session:
        propagation = Propagation(session, tracker)
        session.set_box(None, 4, TRUTH[4])
        assert sum(iter(propagation.advance, False)) == COUNT - 1 and shown(session.timeline(1)) == "mmmmpmmmmmmm"
        session.set_box(1, 9, TRUTH[9])
        assert shown(session.timeline(1)) == "mmmmpmmmmp.."
        assert sum(iter(propagation.advance, False)) == 4 + 2
        (written,) = read_tracks(session.outputs.cvat, session.footage.clip)
        assert iou(written.boxes, TRUTH).min() > 0.7 and np.flatnonzero(~written.by_model).tolist() == [4, 9]
        session.undo()
        assert shown(session.timeline(1)) == "mmmmpmmmmmmm" and not propagation.advance()


def test_an_interrupted_pass_goes_on_where_it_was(opened, tracker, monkeypatch):
    monkeypatch.setattr(constants, "REPLAY_FRAMES", 2)
    with opened() as session:
        session.set_box(None, 11, TRUTH[11])
        propagation = Propagation(session, tracker)
        assert all(propagation.advance() for _ in range(6))
        session.save()
        before = session.timeline(1).track.boxes[5:]
    with opened() as session:
        assert sum(iter(Propagation(session, tracker).advance, False)) <= 5 + 1
        boxes = session.timeline(1).track.boxes
        assert (boxes[5:] == before).all() and iou(boxes, TRUTH).min() > 0.7


def test_a_long_dispute_is_not_tracked_again_on_resuming(opened, tracker, monkeypatch):
    monkeypatch.setattr(constants, "REPLAY_FRAMES", 1)
    with opened() as session:
        session.set_box(None, 0, TRUTH[0])
        session.add_row(*session.unfinished(), answers("0" * 9))
        assert sum(iter(Propagation(session, tracker).advance, False)) == 2 + 2


def test_an_unreadable_frame_stays_unlabelled(tmp_path, tracker):
    (write_frames(tmp_path, 5) / "0003.jpg").write_bytes(b"no picture")
    with closing(Session(Footage(tmp_path), Outputs.of(tmp_path), False)) as session:
        session.set_box(None, 0, TRUTH[0])
        assert sum(iter(Propagation(session, tracker).advance, False)) == 4 and shown(session.timeline(1)) == "pm?mm"


def test_each_kind_of_edit_is_undone_redone_and_saved(opened):
    with opened() as session:
        states = [session.targets]
        for edit, *arguments in [
            (session.set_box, None, 2, HERE),
            (session.set_box, None, 3, THERE, "<b>é"),
            (session.set_absent, 1, 9, 5),
            (session.clear, 1, 6, 6),
            (session.rename, 1, "boat"),
            (session.set_box, None, 0, HERE),
            (session.remove, 3),
        ]:
            edit(*arguments)
            states.append(session.targets)
        for step, order in (session.undo, states[-2::-1]), (session.redo, states[1:]):
            assert [step() and session.targets for _ in order] == order
            with pytest.raises(PrdimpError, match="there is nothing to"):
                step()
        fill(session)
    with opened() as session:
        assert session.targets == states[-1] and shown(session.timeline(1)) == "mmpmm-?---??"


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda s: s.set_box(1, COUNT, HERE), "no frame 12: the frames are 0 to 11"),
        (lambda s: s.set_box(1, 1, (500, 0, 9, 9)), "outside the 160x120 image"),
        (lambda s: s.set_absent(2, 0, 1), "no target 2"),
        (lambda s: s.set_absent(1, 0, 1.5), "no frame 1.5"),
        (lambda s: s.rename(1, "a\nb"), "one line"),
        (lambda s: (s.outputs.work.unlink(), s.remove(1)), "has been moved or deleted"),
    ],
)
def test_a_refused_edit_changes_nothing(opened, edit, words):
    with opened() as session:
        session.set_box(None, 0, HERE)
        before = session.targets
        with pytest.raises(PrdimpError, match=words):
            edit(session)
        assert session.targets == before and len(session.undoable) == 1


def test_what_was_tracked_without_sam_is_tracked_again_with_it_but_not_the_reverse(opened):
    with opened() as session:
        session.set_box(None, 0, HERE)
        fill(session, "a")
    with opened(has_sam=True) as session:
        assert sum(session.unfinished().values()) == COUNT - 1
        fill(session, "h")
    with opened() as session:
        assert not session.unfinished()


@pytest.fixture
def saved(opened, outputs):
    with opened() as session:
        session.set_box(None, 0, HERE, "walker")
        fill(session)
        session.export()
    return outputs


def contents(outputs):
    return {path.name: path.read_bytes() for path in outputs.work.parent.iterdir()}


def as_version_2(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda o: o.work.write_bytes(o.work.read_bytes()[:-100]), "a.work is damaged"),
        (lambda o: o.work.write_bytes(o.work.read_bytes()[:5000]), "a.work is damaged"),
        (lambda o: o.work.write_bytes(o.work.read_bytes().replace(b"walker", b"talker")), "a.work is damaged"),
        (lambda o: o.work.write_text("notes of my own"), "a.work is damaged, or no work file"),
        (lambda o: o.work.write_text("x"), "a.work is not a work file"),
        (lambda o: as_version_2(o.work), "a.work has the newer format 2"),
        (lambda o: o.cvat.write_text(o.cvat.read_text() + " "), "a.xml has changed since it was written"),
        (lambda o: o.work.unlink(), "a.xml exists already"),
    ],
)
def test_a_file_that_is_not_as_it_was_left_is_refused_and_kept(saved, opened, spoil, words):
    spoil(saved)
    before = contents(saved)
    with pytest.raises(DataError, match=words):
        opened()
    assert contents(saved) == before


def test_the_work_on_other_footage_is_refused_and_kept(saved, tmp_path_factory):
    before, other = contents(saved), write_video(tmp_path_factory.mktemp("other") / "a.mp4", COUNT, (162, 120))
    with pytest.raises(DataError, match=r"a\.work is the work on other footage"):
        Session(Footage(other), saved, False)
    assert contents(saved) == before


def test_labels_that_appear_meanwhile_are_not_overwritten_and_the_work_is_kept(saved, opened):
    with opened() as session:
        session.set_absent(1, 3, 3)
        saved.label_studio.write_text("mine")
        with pytest.raises(DataError, match=r"a\.json has changed"):
            session.export()
        assert saved.label_studio.read_text() == "mine"
    saved.label_studio.unlink()
    with opened() as session:
        session.export()
        assert all(read_tracks(path, session.footage.clip)[0].absent[3] for path in saved.exports)


def test_without_a_target_nothing_is_left_behind(saved, opened):
    with opened() as session:
        session.remove(1)
        session.export()
    assert contents(saved) == {}
