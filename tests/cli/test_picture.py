from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from streamcp import SettingsError
from streamcp.cli.picture import MOST_STREAMS, Picture
from tests.events import change_at


def write(path, streams):
    picture = Picture(path)
    for stream in streams:
        for level in (0.0, 3.0):
            picture.add_samples(stream, [[level]] * 50, None, ("<b>$温度^$",))
        picture.add_events([change_at(50, stream=stream)])
    picture.save()
    return path


def test_png(tmp_path):
    pixels = imread(write(tmp_path / "out.PNG", ["a"]))[..., :3]
    orange = np.abs(pixels - np.array([0xE8, 0x71, 0x0A]) / 255).max(axis=2) < 0.05
    assert orange.mean(axis=0).max() > 0.6  # An upright line.


def test_a_letter_that_the_usual_font_lacks_comes_from_another(tmp_path):
    # matplotlib's STIX has these two. Without it they would be the same box.
    first, second = (imread(write(tmp_path / "out.png", [name])) for name in "\u29b0\u29b1")
    assert (first != second).any()


def test_names_are_text_in_an_svg(tmp_path):
    svg = ElementTree.parse(write(tmp_path / "out.svg", ["a&b", "</svg>\x00"]))
    texts = {element.text for element in svg.iterfind(".//{*}text")}
    titles = {f"{name}: 1 change in 100 samples" for name in ("a&b", r"</svg>\x00")}
    assert titles | {"<b>$温度^$"} <= texts


def test_streams_beyond_the_limit_are_left_out_with_a_word(tmp_path, capsys):
    page = write(tmp_path / "out.html", map(str, range(MOST_STREAMS + 5))).read_text("utf-8")
    assert page.count("1 change in 100 samples</h2>") == MOST_STREAMS
    assert f"the first {MOST_STREAMS} streams only" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["out.svg", "out.html"])
def test_no_samples_at_all(tmp_path, name):
    assert "no change in 0 samples" in write(tmp_path / name, []).read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "cause"), [("out.gif", ".png, .svg or .html"), ("missing/out.png", "no folder")]
)
def test_a_bad_name_is_refused_before_any_work(tmp_path, name, cause):
    with pytest.raises(SettingsError, match=cause):
        Picture(tmp_path / name)
