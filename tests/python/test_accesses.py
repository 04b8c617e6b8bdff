"""Accesses from arrays."""

import gc
import tempfile

import derate
import numpy as np
import pandas as pd
import pytest
from derate import Accesses, Study


def random_frame(seed, rows=400):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "time_ns": np.sort(random.integers(1, 10_000, rows)),
            "op": random.choice(["R", "w", "read", "F"], rows),
            "address": 0x1000 + random.integers(0, 120, rows),
            "size": random.choice([1, 4, 8], rows),
            "task": random.choice(["zeta", "alpha", 'mid, "quoted"'], rows),
            "job": np.arange(rows) // 50,
        }
    )


def live_byte_nanoseconds(frame):
    last, live = np.zeros(128, dtype=int), 0
    for time, op, address, size in zip(
        *(frame[key] for key in ("time_ns", "op", "address", "size"))
    ):
        touched = slice(address - 0x1000, address - 0x1000 + size)
        live += 0 if op == "w" else (time - last[touched]).sum()
        last[touched] = time
    return live


@pytest.mark.parametrize("seed", range(5))
def test_arrays_give_the_lifetimes_of_a_plain_loop_and_the_result_of_their_csv(
    seed, platform, tmp_path
):
    frame = random_frame(seed)
    frame.to_csv(tmp_path / "run.csv", index=False)
    analysis = Study.load(platform, trace=Accesses(**frame)).analyze()
    assert analysis.fit == pytest.approx(8 * live_byte_nanoseconds(frame) / frame["time_ns"].max())
    assert (
        analysis.to_dict() == Study.load(platform, trace=tmp_path / "run.csv").analyze().to_dict()
    )


def test_parts_from_a_generator_or_a_writer_are_one_trace(platform, program, tmp_path):
    frame = random_frame(9)
    parts = [Accesses(**frame[start : start + 90]) for start in range(0, 450, 90)]
    with derate.TraceWriter(tmp_path / "run.zst") as trace:
        for part in parts:
            trace.write(part)
    whole = Study.load(trace=Accesses(**frame)).analyze().to_dict()
    assert Study.load(trace=iter(parts)).analyze().to_dict() == whole
    assert program("analyze", "--trace", tmp_path / "run.zst", "--json") == whole


def test_each_mode_of_a_dictionary_may_have_accesses(platform):
    def mode(read_ps):
        accesses = Accesses(
            time_ps=[0, read_ps],
            write=[True, False],
            address=0x1000,
            size=4,
            task=[1, 0],
            task_names="ab",
        )
        return {"trace": [accesses] if read_ps > 250 else accesses, "period": "1 ns", "share": 0.5}

    analysis = Study.load(platform, {"modes": {"short": mode(250), "long": mode(500)}}).analyze()
    assert [row["fit.failure"] for row in analysis.table("modes")] == pytest.approx([8, 16])
    assert {row["name"] for row in analysis.table("tasks") if row["fit.failure"]} == {"a"}


def test_high_addresses_and_fractions_of_time_are_kept_exactly():
    top = 2**63 + 1
    platform = {"memories": {"low": {"base": 0, "size": 8, "ser": "1 FIT/bit"}}}
    platform["memories"]["high"] = {"base": 2**63, "size": 8, "ser": "1 FIT/bit"}
    accesses = Accesses(time_ns=[0.25, 0.5, 1], op=list("WRW"), address=[top, top, 1], size=1)
    assert Study.load(platform, trace=accesses).analyze().fit == pytest.approx(8 * 0.25)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"address": [0x1000, -4]}, r"`address\[1\]` is -4"),
        ({"address": [4096.0, 4100.0]}, "`address` has the type float64"),
        ({"address": [0x1000, None]}, r"`address\[1\]` is None"),
        ({"address": np.ma.array([1, 2], mask=[0, 1])}, "masked"),
        ({"size": [4, 4, 4]}, "shapes"),
        ({"size": [[4, 4]]}, "shapes"),
        ({"size": [4, 0]}, "access 2"),
        ({"time_ns": [1, np.nan]}, r"`time_ns\[1\]` is nan"),
        ({"time_ns": [1, 2**60]}, r"`time_ns\[1\]`"),
        ({"time_ns": [2, 1]}, "access 2"),
        ({"op": ["R", "X"]}, "access 2: `X` is not an operation"),
        ({"op": [0, 1]}, "access 1: `0` is not an operation"),
        ({"task": ["a", None]}, r"`task\[1\]` is None"),
        ({"task": [0, 2], "task_names": ["a", "b"]}, r"`task\[1\]` is 2"),
        ({"job": [0, 2**32]}, "access 2: job"),
    ],
)
def test_a_wrong_column_is_refused_with_its_place(platform, columns, cause):
    right = {"time_ns": [1, 2], "op": "R", "address": 0x1000, "size": 4}
    with pytest.raises(derate.Error, match=cause):
        Study.load(platform, trace=Accesses(**right | columns)).analyze()


def test_a_trace_that_ends_in_an_exception_leaves_no_file(tmp_path):
    with pytest.raises(KeyError), derate.TraceWriter(tmp_path / "run") as trace:
        trace.write(Accesses(time_ns=1, op="R", address=0, size=1))
        raise KeyError
    assert list(tmp_path.iterdir()) == []


def test_a_temporary_trace_lasts_as_long_as_a_result_needs_it(platform, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    analysis = Study.load(platform, trace=Accesses(**random_frame(1))).analyze()
    gc.collect()
    assert len(list(tmp_path.glob("*/*"))) == 1
    del analysis
    gc.collect()
    assert list(tmp_path.iterdir()) == []


def test_an_iterator_that_is_used_up_is_refused(platform):
    mode = {"trace": iter([Accesses(**random_frame(1))]), "period": "10 us", "share": 0.5}
    with pytest.raises(derate.Error, match="yields no"):
        Study.load(platform, {"modes": {"first": mode, "second": mode}})


def test_a_trace_that_has_refused_a_part_leaves_no_file(tmp_path):
    with pytest.raises(derate.Error, match="closed"), derate.TraceWriter(tmp_path / "run") as trace:
        trace.write(Accesses(**random_frame(1)))
        with pytest.raises(TypeError):
            trace.write(random_frame(2))
    assert list(tmp_path.iterdir()) == []
