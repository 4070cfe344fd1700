"""Files that are given as labels or results and are something else: a tool's export, a track CSV, or nonsense."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labelled import prdimp, write, write_frames, write_sequence

from prdimp_ros.errors import DataError
from prdimp_ros.evaluation.result_files import read_result
from prdimp_ros.io.datasets import find_sequences
from prdimp_ros.io.labels.boxes import read_box_file
from prdimp_ros.io.track_csv import HEADER, csv_row

STUDIO = [{"annotations": [{"result": [{"value": {"sequence": [{"frame": 1, "x": 5.5}] * 9000}}]}]}]
ONLY_LABELS = {
    "cvat": ('<?xml version="1.0"?>\n<annotations>\n<box frame="0" xtl="2"/>\n</annotations>\n', "like CVAT's XML"),
    "studio": (json.dumps(STUDIO, indent=1), "looks like Label Studio's JSON"),
    "studio in one line": (json.dumps(STUDIO), "looks like Label Studio's JSON"),
}
EXPORTS = {
    "voc": ("<annotation>\n<xmin>1</xmin>\n</annotation>", "looks like XML"),
    "coco": ('{"images": [], "annotations": []}', "looks like JSON"),
    "header": ("frame,x,y,w,h\n", "no boxes, only a header or text, such as 'frame,x,y,w,h'"),
    "empty": ("", "no boxes"),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_frames(tmp_path_factory.mktemp("clip"), 4)


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    return find_sequences(write_sequence(tmp_path_factory.mktemp("labelled"), 4))[0]


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_refused_by_name(folder, labelled, capsys, name):
    text, named = EXPORTS[name]
    path = write(folder / "groundtruth.txt", text)
    assert prdimp("track", folder) == 2
    printed = capsys.readouterr().err
    assert str(path) in printed and named in printed and "expected one x,y,w,h line a frame" in printed
    with pytest.raises(DataError, match=named):
        read_result(path, labelled, restarts=False)


@pytest.mark.parametrize("name", ONLY_LABELS)
def test_a_labelling_tools_export_is_no_result_file(tmp_path, labelled, name):
    text, named = ONLY_LABELS[name]
    with pytest.raises(DataError, match=named):
        read_result(write(tmp_path / "result.txt", text), labelled, restarts=False)


@pytest.mark.parametrize("top", ["<x>,<y>,<w>,<h>", '{"fps": 30}'])
def test_a_first_line_in_brackets_makes_no_export(tmp_path, top):
    assert read_box_file(write(tmp_path / "boxes.txt", f"{top}\n1,2,30,40\n")).boxes.tolist() == [[1, 2, 30, 40]]


@pytest.mark.parametrize("first_column", [0, 2])
def test_only_the_tracking_rows_of_a_track_csv_are_labels(folder, labelled, first_column):
    states = ["tracking", "uncertain", "lost", ""]
    rows = [csv_row(i, i * 10**9 // 30, state, 0.5, (20, 30, 32, 28), None, 1) for i, state in enumerate(states)]
    lines = [line.split(",", first_column)[-1] for line in (HEADER, *rows)]
    path = write(folder / "groundtruth.txt", "\n".join(lines))
    (sequence,) = find_sequences(folder)
    assert np.isnan(sequence.boxes[:, 0]).tolist() == [False, True, True, False] and not sequence.absent.any()
    assert sequence.notes == [f"{path}: its 2 lost or uncertain rows count as unlabelled"]
    assert not np.isnan(read_result(path, labelled, restarts=False).boxes).any()


HEADERS = ["", "x,y,w,h,state", "frame,id,x,y,w,h", "stamp,x,y,w,h", "frame,id,bb_left,bb_top,bb_width,bb_height"]
CELLS = st.sampled_from(["0", "1", "2", "30", "-1", "0.5", "1e18", "", "nan", "inf", "lost", '"', "[", "<"])


@given(st.sampled_from(HEADERS), st.lists(st.lists(CELLS, max_size=10).map(",".join), max_size=4))
def test_no_file_raises_anything_but_a_named_error(folder, labelled, header, rows):
    path = write(folder / "groundtruth.txt", "\n".join([header, *rows]))
    with suppress(DataError):
        for sequence in find_sequences(folder):
            sequence.start()
    with suppress(DataError):
        read_result(path, labelled, restarts=False)
