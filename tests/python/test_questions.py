"""Each question gives what the program gives."""

import inspect
import re
import shlex
import subprocess

import derate
import pytest
from derate import Study

RADIO = ("platforms/car-radio.toml", "workloads/car-radio.toml")
BRAKE = ("platforms/timing/brake.toml", "workloads/timing/brake.toml")
FIR = ("platforms/spares/fir.toml", "workloads/spares/fir.toml")
COPY = ("platforms/selftest/plain.toml", "workloads/selftest/copy.toml")
MASKED = "workloads/selftest/masked.elf"

CASES = [
    ("analyze", RADIO, {}, {}, ""),
    (
        "analyze",
        RADIO,
        {"mission_time": "15 years", "threads": 1},
        {"mode": "am", "max_fit": 2.5},
        "--mission-time '15 years' --mode am --max-fit 2.5",
    ),
    ("analyze", (), {"elf": MASKED, "ser": "5 FIT/Mbit"}, {}, f"--elf {MASKED} --ser '5 FIT/Mbit'"),
    (
        "explore",
        RADIO,
        {},
        {"by": "object", "target_fit": 3, "forbid": {"coefficients": ["secded"]}},
        "--by object --target-fit 3 --forbid coefficients=secded",
    ),
    (
        "explore",
        RADIO,
        {},
        {"sweep": True, "schemes": "secded", "scrub": ["off", "1 h"], "max_cost": "40 kbit"},
        "--sweep --schemes secded --scrub off,1h --max-cost '40 kbit'",
    ),
    ("explore", COPY, {}, {"place": True}, "--place"),
    ("characterize", COPY, {"seed": 3}, {"runs": 20}, "--seed 3 --runs 20"),
    ("inject", COPY, {}, {"runs": 50, "seed": 7}, "--runs 50 --seed 7"),
    (
        "inject",
        COPY,
        {},
        {"faults": "intermittent", "burst": "1 us", "burst_period": "3 us", "margin": 0.5},
        "--faults intermittent --burst 1us --burst-period 3us --margin 50%",
    ),
    ("estimate", (), {"elf": MASKED}, {"seen": "sdc"}, f"--elf {MASKED} --seen sdc"),
    (
        "timing",
        BRAKE,
        {},
        {"search": ["retries"], "rule": "hourly"},
        "--search retries --rule hourly",
    ),
    ("spares", FIR, {}, {"reward": "throughput"}, "--reward throughput"),
]


@pytest.mark.parametrize(("command", "files", "inputs", "options", "flags"), CASES)
def test_the_dictionary_is_the_programs_json(program, command, files, inputs, options, flags):
    result = getattr(Study.load(*files, **inputs), command)(**options)
    assert result.to_dict() == program(command, *files, *shlex.split(flags), "--json")
    assert result._repr_html_().startswith(("<iframe", "<pre>"))
    assert all(isinstance(result.table(name), list) for name in result.table_names)


def test_every_flag_is_a_keyword_or_has_a_method(program):
    outputs = {"json", "out", "html", "csv", "details", "help", "list", "probabilities_out"}
    methods = {"platform_out", "workload_out", "linker_out", "replay"}
    program_alone = {"shard", "shards", "slurm", "sbatch"}
    commands = ["analyze", "explore", "characterize", "inject", "estimate", "timing", "spares"]
    for command, method in [*zip(commands, commands), ("attach", "analyze")]:
        flags = re.findall(r"^ +(?:-\w, )?--([\w-]+)", program(command, "--help"), re.MULTILINE)
        flags = {flag.replace("-", "_") for flag in flags}
        parameters = [
            inspect.signature(it).parameters for it in (Study.load, getattr(Study, method))
        ]
        keywords = {name.rstrip("_") for each in parameters for name in each}
        assert "seed" in flags
        assert flags - keywords - outputs - methods - program_alone == set(), command


def test_dictionaries_give_the_rate_worked_by_hand(platform, workload):
    analysis = Study.load(platform, workload).analyze(max_fit=50)
    assert analysis.fit == pytest.approx(64 * 8 * 0.2 * 0.5)
    assert analysis.derating == pytest.approx(0.5 * 0.2 * 0.5)
    assert analysis.fit_estimate == (analysis.fit,) * 3
    assert analysis.bound >= analysis.fit
    assert (analysis.met, len(analysis.shortfalls)) == (False, 1)
    assert Study.load(platform, workload).analyze().met is None


def test_a_chosen_design_is_a_study_and_can_be_saved(program, tmp_path):
    found = Study.load(*RADIO).explore(target_fit=3)
    found.save_design(platform_out=tmp_path / "chosen.toml")
    saved = program("analyze", tmp_path / "chosen.toml", RADIO[1], "--json")
    assert found.met
    assert found.chosen.analyze().bound == saved["mission"]["bound"] <= 3
    with pytest.raises(derate.Error, match="otherwise in use"):
        found.save_design(platform_out=RADIO[0])


def test_no_design_is_saved_if_none_is_chosen(platform, workload, tmp_path):
    found = Study.load(platform, workload).explore()
    with pytest.raises(derate.Error, match="no design is chosen"):
        found.save_design(platform_out=tmp_path / "chosen.toml")
    assert (found.chosen, list(tmp_path.iterdir())) == (None, [])


def test_protection_changes_a_copy_and_the_difference_shows_it(platform, workload):
    study = Study.load(platform, workload)
    protected = study.with_protection("sram", "secded").analyze()
    assert protected.fit < 1
    assert derate.diff(study.analyze(), protected).change.value == pytest.approx(
        protected.fit - 51.2
    )


def test_a_run_is_replayed(program):
    injection = Study.load(*COPY).inject(runs=50, seed=7)
    run = next(iter(injection.to_dict()["examples"].values()))
    expected = program("inject", *COPY, "--runs=50", "--seed=7", f"--replay={run}", "--json")
    assert injection.replay(run).to_dict() == expected


def test_a_mean_over_programs_weighs_them():
    one, double = (Study.load(elf=MASKED, ser=f"{ser} FIT/Mbit") for ser in (1000, 2000))
    alone, mean = one.estimate(runs=0), one.estimate(runs=0, others=[double], weights=[3, 1])
    assert mean.fit == pytest.approx(1.25 * alone.fit)
    assert (mean.fit_estimate, mean.probabilities) == (None, None)
    assert "format" in alone.probabilities


def test_a_capture_has_the_programs_bytes(program, tmp_path):
    capture = Study.load(*RADIO).capture("speaker", "3 ms", mode="fm")
    program(
        "capture",
        *RADIO,
        "--mode=fm",
        "--object=speaker",
        "--duration=3ms",
        "--out",
        tmp_path / "raw",
    )
    assert (len(capture.values), capture.period_seconds) == (3, 1e-3)
    assert capture.values.tobytes() == (tmp_path / "raw").read_bytes()


def test_another_simulator_is_attached_and_its_failure_is_an_error(program, tmp_path):
    program("sdk", tmp_path)
    example = tmp_path / "share/derate/examples/attach"
    compile_line = [
        "cc",
        example / "simulator.c",
        f"-I{tmp_path}/include",
        tmp_path / "lib/libderate.a",
    ]
    subprocess.run([*compile_line, "-o", tmp_path / "vp"], check=True)
    files = (example / "platform.toml", example / "workload.toml")
    analysis = Study.load(*files, command=[tmp_path / "vp"]).analyze()
    assert analysis.to_dict() == program("attach", *files, "--json", "--", tmp_path / "vp")
    with pytest.raises(derate.Error, match="status 3"):
        Study.load(*files, command=["sh", "-c", '"$0"; exit 3', tmp_path / "vp"]).analyze()
