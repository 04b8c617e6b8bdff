"""Tables, grids, maps and the page in a notebook."""

from html.parser import HTMLParser

import derate
import numpy as np
import pandas as pd
import pytest
from derate import Study


def test_pandas_takes_a_table_with_one_value_in_each_cell(platform, workload):
    workload["modes"] = {
        "a": {"period": "10 us", "share": 0.5},
        "b": {"period": "20 us", "share": 0.5},
    }
    analysis = Study.load(platform, workload).analyze()
    objects = pd.DataFrame(analysis.table("objects")).set_index("name")
    assert objects.loc["buffer", "fit.failure"] == pytest.approx((51.2 + 25.6) / 2)
    by_mode = pd.DataFrame(analysis.table("modes.objects")).set_index(["modes", "name"])
    assert by_mode.loc[("b", "buffer"), "fit.failure"] == pytest.approx(25.6)
    with pytest.raises(derate.Error, match="modes.objects"):
        analysis.table("mode.objects")


def test_a_grid_has_each_design_at_its_settings(platform, workload):
    found = Study.load(platform, workload).explore(
        sweep=True,
        schemes=["none", "secded"],
        word_bits=np.array([8, 32, 64]),
        scrub=["off", "1 h"],
    )
    cost = found.grid("extra_bits")
    assert cost.axes == {
        "scheme": ["none", "secded"],
        "word_bits": [8, 32, 64],
        "scrub_hours": [None, 1],
    }
    # SEC-DED adds 5, 7 or 8 bits to each of 128, 32 or 16 words.
    assert np.asarray(cost).tolist() == [[[0, 0]] * 3, [[640] * 2, [224] * 2, [128] * 2]]
    assert found.grid("fit").values[0] == pytest.approx(np.full((3, 2), 51.2))
    with pytest.raises(derate.Error, match="no figure `fitt`"):
        found.grid("fitt")


def test_a_map_shows_when_each_byte_is_live(platform, workload):
    study = Study.load(platform, workload)
    found = study.analyze().map()
    assert found.address.tolist() == list(range(0x1000, 0x1040))
    assert set(found.name) == {"buffer"}
    assert found.seconds[[0, -1]] == pytest.approx([0, 10e-6])
    assert found.live + found.dead + found.open + found.unused == pytest.approx(1)
    assert (found.live[:, found.seconds[1:] <= 2e-6] == 1).all()
    assert (found.live[:, found.seconds[:-1] >= 2e-6] == 0).all()
    with pytest.raises(derate.Error, match="with_map"):
        study.analyze(with_map=False).map()


class Elements(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.found = []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.found.append((tag, dict(attrs)))


def test_a_notebook_gets_the_page_in_a_frame_and_names_stay_text(platform, workload):
    workload["modes"] = {'"><img src=x>': {"period": "10 us"}}
    study = Study.load(platform, workload)
    analysis = study.analyze()
    [(tag, attributes)] = Elements(analysis._repr_html_()).found
    assert (tag, attributes["srcdoc"]) == ("iframe", analysis.to_html())
    assert "img" not in dict(Elements(analysis.to_html()).found)
    assert Elements(derate.diff(analysis, analysis)._repr_html_()).found == [("pre", {})]


def test_a_warning_is_raised_as_one_and_kept(platform):
    accesses = derate.Accesses(time_ns=[1, 2], op="R", address=[0x1000, 0x9000], size=4)
    with pytest.warns(derate.ResultWarning, match="0x9000") as raised:
        analysis = Study.load(platform, trace=accesses).analyze()
    assert raised[0].filename == __file__
    assert any("0x9000" in warning for warning in analysis.warnings)
    assert "warning: " in repr(analysis)
