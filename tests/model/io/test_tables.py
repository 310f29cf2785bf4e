import csv
from pathlib import Path

import numpy as np
import pytest

from pixro.errors import InputError
from pixro.io.frames.lists import read_frame_list
from pixro.io.pair_tables import read_pairs, write_csv
from pixro.io.poses.pose_files import read_poses
from pixro.support.text import read_text

PAIRS = "frame_a,frame_b,rx,ry,rz\nin/é 1.png,b.png,0.5,-0.25,1e-3\n"
POSES = "# timestamp tx ty tz qx qy qz qw\n1.5 0 0 0 0 0 0 1\n2.5 0 0 0 0.6 0 0 0.8\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "table.txt").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "table.txt"

    return save


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(saved, encoding, newline):
    assert read_text(saved(PAIRS.replace("\n", newline).encode(encoding))) == PAIRS


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_short_files_keep_their_accents(saved, encoding):
    names = ["é", "éèêë", "°", "µs", "€1", "œuvre", "Größe", "Ærø", "¿qué", "ÿ"]
    names += [] if encoding == "cp1252" else ["кадр", "画像", "zdjęcie", "😀"]
    for name in names:
        for text in (f"a{name}.png", f"#----\n#{name}\n1,2\n", f"0 {name}/{name}.png\n" * 99):
            assert read_text(saved(text.encode(encoding))) == text


@pytest.mark.parametrize("encoding", ["cp1250", "cp1251", "shift-jis", "gbk"])
def test_a_comment_may_be_in_any_code_page(saved, encoding):
    comment = {"cp1250": "Ťať", "cp1251": "Ѓкадр"}.get(encoding, "画像、写真")
    assert read_frame_list(saved(f"# {comment}\n1 a.png\n2 b.png".encode(encoding))).names == ["a.png", "b.png"]


@pytest.mark.parametrize(
    "text",
    [
        PAIRS,
        PAIRS.encode("cp1252"),
        PAIRS.replace(",", ";").replace("0.", "0,"),
        PAIRS.replace(",", "\t"),
        PAIRS.replace("/", "\\"),
        PAIRS.replace("-0.25", '"\u22120,25"'),
        PAIRS.replace("frame_a,frame_b,rx", " Frame A , FRAME_B,RX (rad)"),
        "sep=,\nMy pairs, take 2,,,\n\n" + PAIRS.replace("\n", ",,\n,,,,\n") + "# the end",
        'rz,note,ry,rx,frame_b,frame_a\n0.001,"two\nlines",-0.25,0.5,b.png,in/é 1.png',
    ],
)
def test_pairs_as_spreadsheets_save_them(saved, tmp_path, text):
    (row,) = read_pairs(saved(text))
    assert (row.path_a, row.path_b) == (tmp_path / "in" / "é 1.png", tmp_path / "b.png")
    assert list(row.truth) == [0.5, -0.25, 0.001]


def test_the_truth_is_optional(saved):
    assert read_pairs(saved("frame_a,frame_b\na.png,b.png"))[0].truth is None
    assert [row.truth is None for row in read_pairs(saved(PAIRS + "a.png,b.png,,,"))] == [False, True]


@pytest.mark.parametrize(
    "text",
    [
        "# images\n1.5 rgb/a b.png\n\n2.5 rgb/c.png\n",
        "Take 2\ntimestamp;file\n1,5;rgb\\a b.png;\n;;\n2,5;rgb\\c.png;\n",
        '1.5,"rgb/a b.png"\n2.5\trgb/c.png  # last\n',
        "id,File name,timestamp,exposure\n7,rgb/a b.png,1.5,20\n8,rgb/c.png,2.5\n",
        "# by Müller\n1.5 rgb/a b.png  # 20 °C\n2.5 rgb/c.png\n".encode("cp1252"),
        "1.5 rgb/a b.png 1.51 depth/a.png\n2.5 rgb/c.png 2.51 depth/c.png\n",
    ],
)
def test_frame_lists(saved, tmp_path, text):
    listing = read_frame_list(saved(text))
    found = list(zip(listing.stamps, map(listing.locate, listing.names), strict=True))
    assert found == [(1.5, tmp_path / "rgb/a b.png"), (2.5, tmp_path / "rgb/c.png")]


def test_lists_of_bare_names_and_of_nanoseconds(saved, tmp_path):
    assert read_frame_list(saved("b.png\na.png")).stamps is None
    (tmp_path / "table").mkdir()
    (tmp_path / "table" / "a.png").touch()
    listing = read_frame_list(saved("#timestamp [ns],filename\n1403636579763555584,a.png"))
    assert (listing.stamps, listing.unit) == ([1403636579763555584], "ns")
    assert listing.locate("a.png") == tmp_path / "table" / "a.png"


@pytest.mark.parametrize(
    "text",
    [
        POSES,
        POSES.replace(" ", ","),
        POSES.replace(" ", ", "),
        POSES.replace(" ", ";").replace(".", ","),
        POSES.replace(" ", "\t").replace(".", ","),
        "Take 2\n" + POSES[2:] + "2.5 0 0 0 0.6 0 0 0.8",
    ],
)
def test_poses(saved, text):
    poses = read_poses(saved(text))
    assert (poses.stamps[:2].tolist(), poses.quaternions[:2].tolist()) == ([1.5, 2.5], [[0, 0, 0, 1], [0.6, 0, 0, 0.8]])


@pytest.mark.parametrize(
    ("read", "content", "cause"),
    [
        (read_text, b"PK\x03\x04", "workbook"),
        (read_text, b"\x89PNG\0\0\0\0", "not a text file"),
        (read_pairs, "", "no header"),
        (read_pairs, "frame_a,frame_b\n", "no pairs"),
        (read_pairs, PAIRS.replace("0.", "0,"), "line 2 has 7 cells.*decimal commas"),
        (read_pairs, PAIRS.replace("0.5", "nan"), "line 2, rx: 'nan'"),
        (read_pairs, PAIRS.replace("0.5", ""), "line 2, rx is empty"),
        (read_pairs, PAIRS.replace("0.5", "5"), "radians"),
        (read_pairs, PAIRS.replace("b.png", ""), "frame_b is empty"),
        (read_pairs, PAIRS.replace("rz", "z"), "only rx, ry"),
        (read_pairs, PAIRS.replace("rz", "rz,rz"), "rz twice"),
        (read_pairs, "frame_a,frame_b,rx_deg,ry_deg,rz_deg\na,b,1,0,0", "in degrees"),
        (read_frame_list, "# nothing", "lists no images"),
        (read_frame_list, "1 a.png\nb.png", "line 2: expected"),
        (read_frame_list, "n/a,a.png\n2,b.png", "line 2 has a timestamp, but 'n/a,a.png'"),
        (read_frame_list, "time,file\n#DIV/0!,a.png\n2,b.png", "line 2: '#DIV/0!' is not a number"),
        (read_frame_list, "1.3E+09 a.png\n1.3E+09 b.png", "line 2: .*rounded"),
        (read_poses, POSES.replace(" 0.8", ""), "line 3 has 7 values"),
        (read_poses, POSES.replace("0.8", "8"), "line 3: the quaternion"),
        (read_poses, "", "at least 2"),
    ],
)
def test_refusals(saved, read, content, cause):
    with pytest.raises(InputError, match=rf"table\.txt: .*{cause}"):
        read(saved(content))


def test_written_names_stay_text_and_numbers_stay_numbers(tmp_path):
    row = ["=1+1.png", Path("@a.png"), " -b.png", 'c;=1,"d".png', -0.5, np.float64(2), None]
    write_csv(tmp_path / "out.csv", list("abcdefg"), [row])
    written = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))[1]
    assert written == ["'=1+1.png", "'@a.png", "' -b.png", 'c;=1,"d".png', "-0.5", "2.0", ""]


def test_a_failed_write_keeps_the_old_file(saved):
    path = saved("old")
    with pytest.raises(ZeroDivisionError):
        write_csv(path, ["x"], ([1 / x] for x in (1, 0)))
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])
