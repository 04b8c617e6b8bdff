"""Bad input is an exception that says where it lies."""

import pickle

import derate
import numpy as np
import pytest
from derate import Study


def test_an_error_has_its_file_and_line_and_survives_pickling(tmp_path):
    (tmp_path / "soc.toml").write_text("format = 1\n[memories.a]\nbase = 0\nsiz = 4\n")
    with pytest.raises(derate.Error) as raised:
        Study.load(tmp_path / "soc.toml", "workloads/car-radio.toml")
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.file, error.line) == (str(tmp_path / "soc.toml"), 4)
    assert "siz" in error.cause and "size" in error.fix and "soc.toml:4" in str(error)


def test_an_error_in_a_dictionary_quotes_its_key(platform, workload):
    workload["tasks"]["consumer"]["reads"]["buffer"]["fail"] = 1.5
    with pytest.raises(derate.Error, match="fail = 1.5") as raised:
        Study.load(platform, workload)
    assert raised.value.file == "workload"


@pytest.mark.parametrize("value", [float("nan"), {1, 2}, b"x", [None]])
def test_a_value_that_no_file_could_hold_is_refused(platform, workload, value):
    platform["memories"]["sram"]["size"] = value
    with pytest.raises(derate.Error, match="platform.memories.sram.size"):
        Study.load(platform, workload)


def test_a_dictionary_that_holds_itself_is_refused(platform, workload):
    platform["clocks"] = platform
    with pytest.raises(derate.Error, match="nested"):
        Study.load(platform, workload)


def test_numpy_values_and_none_in_a_dictionary_are_plain(platform, workload):
    platform["memories"]["sram"] |= {
        "size": np.int64(128),
        "strikes": np.ones(1),
        "protection": None,
    }
    assert Study.load(platform, workload).analyze().fit == pytest.approx(51.2)


@pytest.mark.parametrize(
    ("question", "options", "kind", "text"),
    [
        ("analyze", {"max_fit": -1}, derate.Error, "`max_fit`"),
        ("analyze", {"max_fit": float("nan")}, derate.Error, "`max_fit`"),
        ("analyze", {"mode": "rum"}, derate.Error, "did you mean `run`"),
        ("analyze", {"with_map": "no"}, TypeError, "`with_map`"),
        ("explore", {"by": "objects"}, derate.Error, "did you mean `object`"),
        ("explore", {"place": True, "sweep": True}, derate.Error, "exclude each other"),
        ("explore", {"pin": ["sram"]}, TypeError, "`pin`"),
        ("inject", {"horizon": 5}, derate.Error, "`horizon`"),
        ("inject", {"runs": -1}, derate.Error, "`runs`"),
        ("inject", {"runs": 2.5}, TypeError, "`runs`"),
        ("inject", {"runs": 9, "margin": "1%"}, derate.Error, "one rule"),
        ("inject", {"faults": "intermittent"}, derate.Error, "burst_period"),
    ],
)
def test_a_wrong_option_is_named(platform, workload, question, options, kind, text):
    with pytest.raises(kind, match=text):
        getattr(Study.load(platform, workload), question)(**options)


@pytest.mark.parametrize(
    "inputs",
    [
        {"kick": "write:0x10"},
        {"threads": 0},
        {"command": ["true"], "verify": True, "verify_ignore": ""},
    ],
)
def test_inputs_that_the_program_refuses_are_refused(platform, workload, inputs):
    with pytest.raises(derate.Error, match=list(inputs)[-1]):
        Study.load(platform, workload, **inputs)
