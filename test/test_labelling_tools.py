"""The exports of CVAT and Label Studio: read as those tools define them, and written so that nothing is lost."""

import json
import zipfile
from contextlib import suppress
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from labelled import camera, moving_boxes, prdimp, write, write_bag, write_boxes, write_frames, write_video

from prdimp_ros.errors import DataError
from prdimp_ros.evaluation.variety import runs_of
from prdimp_ros.geometry import Box
from prdimp_ros.io import xml_files
from prdimp_ros.io.bags.sequence import BagSequence
from prdimp_ros.io.datasets import Sequence, find_sequences
from prdimp_ros.io.labels import exports
from prdimp_ros.io.labels.cvat import write_cvat
from prdimp_ros.io.labels.label_studio import write_label_studio
from prdimp_ros.io.labels.tracks import Clip, LabelledTrack, Maker
from prdimp_ros.io.sources import labelled_sequence

CLIP = Clip("flight.mp4", (200, 100), 10, 20.0, np.arange(10) / 20)
WRITERS = {".xml": write_cvat, ".json": write_label_studio}


def shown(labels):
    """A letter a frame: a person's box, a model's, absent, or unlabelled."""
    return "".join(np.select([labels.by_model, ~np.isnan(labels.boxes[:, 0]), labels.absent], [*"mp-"], "?"))


def drawn(letters, id=0, shift=0):
    track = LabelledTrack.blank(len(letters), id, f"thing {id}")
    for frame, (letter, box) in enumerate(zip(letters, moving_boxes(len(letters)), strict=True)):
        if letter in "pm":
            track.set_box(frame, Box(box[0] + shift, *box[1:]), Maker.MODEL if letter == "m" else Maker.PERSON)
        elif letter == "-":
            track.set_absent(frame)
    return track


def box(frame, x=10, **more):
    facts = {"frame": frame, "keyframe": 1, "outside": 0, "xtl": x, "ytl": 20, "xbr": x + 40, "ybr": 30, **more}
    return "<box " + " ".join(f'{name}="{value}"' for name, value in facts.items()) + "/>"


def track(*boxes, facts='id="0"'):
    return f"<track {facts}>{''.join(boxes)}</track>"


def tags(**texts):
    return "".join(f"<{name}>{text}</{name}>" for name, text in texts.items())


def cvat(*tracks, meta=""):
    return f'<?xml version="1.0"?>\n<annotations>{tags(version=1.1, meta=meta)}{"".join(tracks)}</annotations>'


def key(frame, x=5, enabled=True, rate=20, **more):
    sides = {"x": x, "y": 20, "width": 20, "height": 10}
    return {"frame": frame, "time": frame / rate, "enabled": enabled, **sides, **more}


def region(*keys, count=10, **more):
    return {"type": "videorectangle", "value": {"framesCount": count, "sequence": list(keys)}, **more}


def studio(*regions, video="flight.mp4"):
    return {"data": {"video": video, "sequence": "a note"}, "annotations": [{"result": regions}], "predictions": [7]}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "labels"

    def tracks(content, clip=CLIP, warn=pytest.fail):
        write(path, content if isinstance(content, str | bytes) else json.dumps(content))
        return exports.read_tracks(path, clip, warn)

    return tracks


def test_cvat_interpolates_until_outside_and_holds_its_last_box(read):
    (found,) = read(cvat(track(box(7, 90), box(1), box(3, 30, occluded=1), box(5, 70, outside=1))))
    assert shown(found) == "-pppp--ppp"
    assert found.boxes[found.has_box].tolist() == [[x, 20, 40, 10] for x in (10, 20, 30, 50, 90, 90, 90)]
    assert np.flatnonzero(found.occluded).tolist() == [3, 4]


@pytest.mark.parametrize("kind", ["task", "job"])
def test_frames_that_cvat_did_not_show_are_unlabelled(read, kind):
    meta = tags(**{kind: tags(size=4, start_frame=1, stop_frame=7, frame_filter="step=2")})
    text = cvat(track(box(3), box(7, 50)), meta=meta)
    assert shown(read(text)[0]) == "?-?p?p?p??"
    (unpacked,) = read(text, Clip("images", (200, 100), 4, 30.0))
    assert shown(unpacked) == "-ppp" and unpacked.boxes[1:, 0].tolist() == [10, 30, 50]


def test_a_frame_that_was_deleted_in_cvat_is_unlabelled(read):
    boxes = box(0), box(1, keyframe=0), box(3, keyframe=0), box(4, outside=1)
    assert shown(read(cvat(track(*boxes)))[0]) == "pp?p------"


def test_a_cvat_project_numbers_a_subsets_tasks_as_one_video(read):
    tasks = [(4, "a", "x", 50), (5, "b", "y", 6), (6, "flight", "y", 10)]
    listed = "".join(tags(task=tags(id=id, name=name, subset=part, size=size)) for id, name, part, size in tasks)
    tracks = track(box(0), facts='id="0" task_id="5"'), track(box(8), facts='id="1" task_id="6" source="auto"')
    (found,) = read(cvat(*tracks, meta=tags(project=tags(tasks=listed))))
    assert (found.id, shown(found)) == (1, "--mmmmmmmm")


def test_each_tool_turns_a_box_about_its_own_pivot(read):
    (centred,) = read(cvat(track(box(0, rotation=90), box(1, rotation=350), box(3, rotation=10))))
    assert centred.boxes[[0, 2]] == pytest.approx(np.array([[25, 5, 10, 40], [10, 20, 40, 10]]))
    (cornered,) = read([studio(region(key(1, rotation=90)))])
    assert cornered.boxes[0] == pytest.approx([0, 20, 10, 40])


def test_cvats_other_shapes_are_left_out_with_a_warning(read):
    warnings = []
    assert len(read(cvat(track(box(0)), track("<polygon/>", facts='id="1"')), warn=warnings.append)) == 1
    assert len(warnings) == 1 and "polygon tracks are left out" in warnings[0]


@pytest.mark.parametrize("form", ["json", "one task", "json-min", "cloud storage"])
def test_label_studio_shows_a_disabled_keyframe_but_nothing_after_it(read, form):
    task = studio(made := region(key(2), key(4, 15, enabled=False), key(8, 45)))
    forms = {
        "json": [task],
        "one task": task,
        "json-min": [{"video": "flight.mp4", "id": 1, "box": [made["value"]], "annotator": 1}],
        "cloud storage": {"id": 3, "result": [made], "task": {"id": 1, "data": task["data"]}},
    }
    (found,) = read(forms[form])
    assert shown(found) == "-ppp---ppp"
    assert found.boxes[found.has_box].tolist() == [[x, 20, 40, 10] for x in (10, 20, 30, 90, 90, 90)]


def test_keyframes_that_do_not_say_enabled_are_not_held_beyond_the_last(read):
    assert shown(read([studio(region(key(1, enabled=None), key(4, enabled=None)))])[0]) == "pppp??????"


def test_label_studios_other_frame_rate_is_matched_by_time(read):
    warnings, keys = [], [key(2, rate=10), key(3, 15, False, rate=10), key(4, 25, False, rate=10)]
    (found,) = read([studio(region(*keys, count=5))], warn=warnings.append)
    assert shown(found) == "--ppppp---" and found.boxes[2:7, 0].tolist() == [10, 20, 30, 40, 50]
    assert "labelled at 10 frames a second, but flight.mp4 has 20" in warnings[0]
    assert shown(read([studio(region(key(10), key(12), count=12))])[0]) == "---------p"  # a longer sound track
    with pytest.raises(DataError, match="counts 5 frames, but img has 10"):
        read([studio(region(*keys, count=5))], Clip("img", (200, 100), 10, 30.0))


def test_the_latest_annotation_counts_and_a_prediction_only_without_one(read):
    made = [{"result": [region(key(day))], "updated_at": f"2024-01-0{day}"} for day in (3, 5, 9, 2)]
    made[2]["was_cancelled"] = True
    task, warnings = {"data": {}, "annotations": made, "predictions": [{"result": [region(key(9))]}]}, []
    assert shown(read([task], warn=warnings.append)[0]) == "----pppppp" and "3 annotations" in warnings[0]
    assert shown(read([task | {"annotations": []}])[0]) == "--------mm"
    assert shown(read([studio(region(key(9), origin="prediction-changed"))])[0]) == "--------mm"


@pytest.mark.parametrize(
    "address",
    ["/data/upload/1/0a1b2c3d-my_flight.mp4", "/data/local-files/?d=a/my%20flight.mp4", "s3://b/My flight.mov?x"],
)
def test_a_videos_task_is_found_by_its_address(read, address):
    tasks = [studio(region(key(1)), video="not_my_flight.mp4"), studio(region(key(9)), video=address)]
    assert shown(read(tasks, Clip("my flight.mp4", (200, 100), 10, 20.0))[0]) == "--------pp"


LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
REFUSED = {
    "a DTD or entities": f'<!DOCTYPE a [<!ENTITY e0 "ha">{LAUGHS}]><annotations>&e12;</annotations>',
    "remove its <!DOCTYPE": '<!DOCTYPE annotations SYSTEM "other.dtd"><annotations/>'.encode("utf-16"),
    "undefined entity": cvat("&other;"),
    "not valid XML: .*line 2": cvat(track(box(0)))[:-9],
    "limit of 64 levels": cvat("<a>" * 70),
    "limit of 1 MB": cvat(track(box(0, note="x" * 2**21))),
    "CVAT for images": cvat('<image id="0"/>'),
    "track 0, frame 2: xtl must be a number, not '1,5'": cvat(track(box(2, xtl="1,5"))),
    "lies left of": cvat(track(box(2, xbr=1))),
    "two boxes in frame 2": cvat(track(box(2), box(2))),
    "two tracks have the id 0": cvat(track(box(2)), track(box(2))),
    "labels frame 10, but flight.mp4 has 10": cvat(track(box(10))),
    "in steps of 2": cvat(track(box(3)), meta=tags(task=tags(frame_filter="step=2"))),
    "of 64×48, but flight.mp4 is 200×100": cvat(meta=tags(original_size=tags(width=64, height=48))),
    "zip cannot be read": b"PK\x03\x04 cut short",
    "region 1, frame 1: x must be a number": [studio(region(key(1, x=float("nan"))))],
    "labels frame 12, but flight.mp4 has 10": [studio(region(key(12)))],
    r"labels 5\.0 s, but flight.mp4 lasts 0\.5 s": [studio(region(key(1), count=100))],
    "none of its tasks are of flight.mp4; they are of a.mp4, b.mp4": [studio(video="a.mp4"), studio(video="b.mp4")],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_fault_is_refused_by_its_cause(read, cause):
    with pytest.raises(DataError, match=f"labels.*{cause}"):
        read(REFUSED[cause])


def zipped(path, text):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("annotations.xml", text)
    return path


def test_input_past_a_limit_is_refused(read, tmp_path, monkeypatch):
    with pytest.raises(DataError, match="tracks times frames"):
        read(cvat(track(box(0))), Clip("long.mp4", (200, 100), 10**9, 20.0))
    monkeypatch.setattr(xml_files, "MAX_XML_ELEMENTS", 50)
    with pytest.raises(DataError, match="limit of 50 elements"):
        read(cvat("<a/>" * 50))
    monkeypatch.setattr(exports, "MAX_EXPORT_BYTES", 500)
    for content in zipped(tmp_path / "a.zip", cvat(" " * 500)).read_bytes(), cvat(" " * 500), [studio(video="v" * 500)]:
        with pytest.raises(DataError, match="larger than the limit"):
            read(content)


ODD = st.sampled_from([None, True, -1, 0, 2, 0.5, 1e-300, 1e9, 1e300, "", "x", [], [1], [[1, 2]], {}, [{}]])


@given(
    st.dictionaries(st.sampled_from([*key(1), "rotation", "made_by", "unlabelled"]), ODD, max_size=2),
    st.dictionaries(st.sampled_from(["framesCount", "duration", "labels", "sequence"]), ODD, max_size=2),
    st.dictionaries(st.sampled_from(["frame", "xtl", "outside", "rotation", "keyframe"]), ODD, max_size=1),
    st.dictionaries(st.sampled_from(["size", "start_frame", "stop_frame", "frame_filter"]), ODD, max_size=2),
)
def test_no_export_raises_anything_but_a_named_error(read, in_key, in_value, in_box, in_task):
    made = region(key(1), key(3) | in_key)
    made["value"] |= in_value
    for content in [studio(made)], cvat(track(box(1), box(**{"frame": 2} | in_box)), meta=tags(task=tags(**in_task))):
        with suppress(DataError):
            assert all(len(found.boxes) == 10 for found in read(content, warn=len))


@pytest.mark.parametrize("suffix", WRITERS)
@settings(max_examples=30)
@given(st.lists(st.text("pm-?", min_size=10, max_size=10), max_size=3), st.floats(-99, 299))
def test_what_is_written_is_read_back_whole(tmp_path_factory, suffix, patterns, shift):
    path = tmp_path_factory.getbasetemp() / f"written{suffix}"
    tracks = [drawn(letters, 3 * id, shift) for id, letters in enumerate(patterns)]
    for each in tracks:
        each.occluded[::3] = each.has_box[::3]
    WRITERS[suffix](path, CLIP, tracks)
    boxed = [each for each in tracks if each.has_box.any()]
    for found, given_ in zip(exports.read_tracks(path, CLIP, pytest.fail), boxed, strict=True):
        assert (found.id, found.label, shown(found)) == (given_.id, given_.label, shown(given_))
        assert found.boxes == pytest.approx(given_.boxes, abs=0.002, nan_ok=True)
        assert (found.occluded == given_.occluded).all()


def test_the_tools_themselves_show_no_box_in_an_unlabelled_frame(read, tmp_path):
    """Without the added attributes and keys, which the tools do not interpret."""
    labels = [LabelledTrack(1, '<a & "b">\0', *[*vars(drawn("?pm??m--?p")).values()][2:])]
    write_cvat(tmp_path / "a.xml", CLIP, labels)
    root = ElementTree.parse(tmp_path / "a.xml").getroot()
    for element in root.iter("box"):
        assert {"frame", "keyframe", "outside", "occluded"} <= set(element.attrib)
        element[:] = []
    (plain,) = read(ElementTree.tostring(root))
    assert (plain.label, shown(plain)) == ('<a & "b">?', "-mm--m---m")
    write_label_studio(tmp_path / "a.json", CLIP, labels)
    tasks = json.loads((tmp_path / "a.json").read_text())
    value = tasks[0]["annotations"][0]["result"][0]["value"]
    assert shown(read([{"video": "flight.mp4", "box": [value]}])[0]) == "?pm??m--?p"  # JSON-MIN loses nothing
    value["sequence"] = [{name: each[name] for name in key(1)} for each in value["sequence"]]
    assert shown(read(tasks)[0]) == "-mm--m---m"


@pytest.mark.parametrize("suffix", WRITERS)
def test_tracks_that_do_not_fit_leave_the_earlier_file(tmp_path, suffix):
    path = write(tmp_path / f"a{suffix}", "earlier")
    for tracks, cause in ([drawn("pp")], "the 10 frames"), ([drawn("p" * 10)] * 2, "the same id"):
        with pytest.raises(DataError, match=cause):
            WRITERS[suffix](path, CLIP, tracks)
    assert path.read_text() == "earlier"


@pytest.fixture
def video(tmp_path):
    return write_video(tmp_path / "flights" / "flight.mp4", 10)


def label(path, media, *tracks):
    WRITERS[path.suffix](path, Sequence("", media, None).clip(), list(tracks))
    return path


def found_in(path, **choices):
    return {sequence.name: shown(sequence.labels) for sequence in find_sequences(path, **choices)}


def test_an_export_is_found_beside_its_footage_whatever_its_name(video, tmp_path):
    write(video.with_suffix(".XML"), "<NonRealTimeMeta/>")
    write(video.with_name("detections.json"), "[[1, 2, 3, 4]]")
    text = label(tmp_path / "made.xml", video, drawn("pm??m--?pp")).read_text()
    zipped(video.with_name("task 3.zip"), text)
    assert found_in(tmp_path) == found_in(video.parent) == found_in(video) == {"flights": "pm??m--?pp"}
    label(video.with_name("other.json"), video, drawn("p" * 10))
    with pytest.raises(DataError, match=r"several exports may label it: task 3\.zip, other\.json"):
        found_in(video)
    label(video.with_suffix(".json"), video, drawn("m" * 10))
    assert found_in(video) == {"flight": "m" * 10}
    write(write_frames(tmp_path / "unpacked" / "images", 10).with_name("annotations.xml"), text)
    assert found_in(tmp_path / "unpacked") == {"unpacked": "pm??m--?pp"}
    bag = write_bag(tmp_path / "drive", camera(10))
    write(tmp_path / "drive.xml", text)
    assert shown(BagSequence(bag).labels) == "pm??m--?pp"


def test_a_projects_export_labels_each_video_that_it_names(video):
    for name in "second.mp4", "unlabelled.mp4":
        write(video.with_name(name), video.read_bytes())
    tasks = [studio(region(key(9)), video="second.mp4"), studio(region(key(2)))]
    path = write(video.with_name("project-1.json"), json.dumps(tasks))
    assert found_in(video.parent) == {"flight": "-ppppppppp", "second": "--------pp"}
    write(path, json.dumps([studio(region(key(1)), video="gone.mp4")]))
    with pytest.raises(DataError, match="has no task that names a video in this folder"):
        found_in(video.parent)


@pytest.mark.parametrize("suffix", WRITERS)
def test_several_tracks_are_a_crowd(video, suffix):
    label(video.with_suffix(suffix), video, drawn("pp?mmmmmm-", 4), drawn("-ppppppppp", 7, 60))
    assert found_in(video) == {"flight.4": "pp?mmmmmm-", "flight.7": "-ppppppppp"}
    assert found_in(video, target_id="7") == found_in(video, target_id="Thing 7") == {"flight": "-ppppppppp"}
    first = find_sequences(video)[0]
    assert first.others(3) == pytest.approx(np.array([[86, 33, 32, 28]])) and first.origin == 0
    assert [shown(run.labels) for run in runs_of([first])] == ["p?mmmmmm-"]
    with pytest.raises(DataError, match=r"several targets; choose with --id among 4 \(thing 4\), 7"):
        labelled_sequence(video)


@pytest.mark.parametrize(("letters", "made"), [("pmm?mp-ppp", 3), ("ppp?pp-ppp", 0)])
def test_a_report_says_that_model_labelled_boxes_flatter(video, tmp_path, capsys, letters, made):
    truth, results = label(tmp_path / "a.xml", video, drawn(letters)), write_boxes(tmp_path / "r.txt", moving_boxes(10))
    assert prdimp("eval", video, "--truth", truth, "--results", results, "--output", tmp_path / "out") == 0
    report = json.loads((tmp_path / "out/report.json").read_text())
    assert report["trackers"]["r"]["figures"]["ao"] == 1 and report["sequences"][0]["model_labelled_boxes"] == made
    words = "3 of the 7 scored boxes are model-labelled. Such labels flatter the tracker"
    for text in capsys.readouterr().out, (tmp_path / "out/report.html").read_text(), str(report["model_labelled"]):
        assert words in text if made else "flatter" not in text
