"""The GIL, Ctrl-C, progress and other processes."""

import hashlib
import json
import multiprocessing
import os
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import derate
import pytest
from derate import Study

COPY = ("platforms/selftest/plain.toml", "workloads/selftest/copy.toml")
CSV = "time_ns,op,address,size\n1,W,0x1000,4\n2,R,0x1000,4\n"


def test_python_runs_while_a_question_does(platform, tmp_path):
    """The analysis can end only if another thread of Python's gives it the trace."""
    os.mkfifo(tmp_path / "trace")
    with ThreadPoolExecutor() as pool:
        analysis = pool.submit(Study.load(platform, trace=tmp_path / "trace").analyze)
        (tmp_path / "trace").write_text(CSV)
        assert analysis.result().fit == pytest.approx(16)


def test_ctrl_c_ends_a_campaign_and_its_log_resumes(tmp_path):
    def interrupt(progress):
        if progress.text == "runs" and progress.done and not sent.is_set():
            sent.set()
            threading.Thread(target=os.kill, args=(os.getpid(), signal.SIGINT)).start()

    sent, log = threading.Event(), tmp_path / "runs.log"
    with pytest.raises(KeyboardInterrupt):
        Study.load(*COPY, progress=interrupt).inject(runs=10_000_000, log=log)
    study = Study.load(*COPY)
    assert log.stat().st_size > 0
    assert study.inject(runs=30, log=log).measured == study.inject(runs=30).measured


def test_progress_comes_on_the_asking_thread_and_an_exception_in_it_cancels(platform, workload):
    seen = []
    note = lambda progress: seen.append((threading.current_thread(), *progress[:2]))
    Study.load(platform, workload, progress=note).analyze()
    assert (threading.current_thread(), "stage", "Analysing") in seen
    with pytest.raises(ZeroDivisionError):
        Study.load(*COPY, progress=lambda _: 1 / 0).inject(runs=10_000_000)


def test_threads_share_a_study_and_each_has_its_own_seed():
    study = Study.load(*COPY)
    ask = lambda seed: study.inject(runs=40, seed=seed).to_dict()
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(ask, range(3)))
    assert together == [ask(seed) for seed in range(3)]
    assert together[0] != together[1]


def bound_of_copy(_):
    return Study.load(*COPY).analyze().bound


def test_a_forked_process_can_ask_too():
    bound = bound_of_copy(None)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(bound_of_copy, [0]).get(timeout=120) == [bound]


def test_the_wheels_program_has_the_exit_statuses(script):
    def status(*arguments):
        return subprocess.run([script, *arguments], capture_output=True, check=False).returncode

    assert status("analyze", *COPY) == 0
    assert status("analyze", *COPY, "--max-fit", "1e-9") == 1
    assert (status("analyze", "absent.toml", COPY[1]), status("--no-such-flag")) == (2, 2)


def test_the_wheels_program_starts_itself_and_records_the_hash_of_its_code(script):
    record = json.loads(subprocess.check_output([script, "selftest", "--json"]))
    code = Path(derate._native.__file__).read_bytes()
    assert record["passed"]
    assert record["installation"]["sha256"] == hashlib.sha256(code).hexdigest()


def test_ctrl_c_ends_the_wheels_program(script, tmp_path):
    os.mkfifo(tmp_path / "trace")
    command = [script, "analyze", "--trace", tmp_path / "trace"]
    # The program is under way once it has opened the pipe.
    with subprocess.Popen(command) as child, open(tmp_path / "trace", "w"):
        child.send_signal(signal.SIGINT)
        assert child.wait(timeout=120) == -signal.SIGINT
