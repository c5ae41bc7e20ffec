"""Runs on a real slurmctld and slurmd. Only the test of the cap has accounting."""

import signal
import sys
import textwrap

import pytest

import mrqpso
from tests.rig import wait_until
from tests.slurm.rig import Run, ended, local_points, running_slurm

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def slurm():
    with running_slurm() as running:
        yield running


@pytest.fixture(scope="module", autouse=True)
def too_long(slurm, tmp_path_factory):
    """Slurm's least time limit is a minute, so these two run beside the other tests."""
    hanging = Run(slurm, tmp_path_factory.mktemp("hanging"), 1)
    long_record = Run(slurm, tmp_path_factory.mktemp("long-record"), 3)
    hanging.begin("--slots 2 --max-evals 2", "--time 1")
    long_record.begin("--optimizer qpso --set population=2 --max-evals 4", "--time 1")
    return hanging, long_record


def test_rounds_have_the_local_runs_bits_and_are_arrays(slurm, tmp_path):
    as_a_job = {"SLURM_JOB_ID": "999", "SLURM_MEM_PER_CPU": "5", "PMI_RANK": "0", "OMP_NUM_THREADS": ""}
    run = Run(slurm, tmp_path).begin(
        "--slots 2 --max-evals 4", "-p main -c 2 --mem=300M --time 10", **as_a_job
    )
    run.end()
    assert run.points == local_points(slots=2, max_evals=4) and len(run.finished) == 4
    assert len({run.job(number).partition("_")[0] for number in range(1, 5)}) == 2
    seen = run.environment(1)
    assert [seen[name] for name in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS")] == ["2", "2"]
    assert seen["SLURM_MEM_PER_NODE"] == "300" and not {
        "PMI_RANK",
        "SLURM_PROCID",
        "SLURM_MEM_PER_CPU",
    } & set(seen)
    assert "TimeLimit=00:10:00" in slurm("scontrol", "show", "job", run.job(1))
    assert (tmp_path / "run/calls/best/call.stdout").exists()


def test_an_asynchronous_run_refills_a_slot_while_another_is_busy_and_replays(slurm, tmp_path):
    run = Run(slurm, tmp_path, 1).begin("--slots 2 --max-evals 4 --asynchronous")
    run.environment(4)
    run.release(1)
    run.end()
    assert run.points == local_points(asynchronous=True, replay=tmp_path / "run")


def test_a_run_survives_scancel_a_requeue_a_warning_signal_and_a_suspension(slurm, tmp_path):
    run = Run(slurm, tmp_path, 1, 2, 3, 4).begin("--slots 4 --max-evals 4 --on-error skip --scratch shared")
    jobs = [run.job(number) for number in (1, 2, 3, 4)]
    assert run.environment(1)["MRQPSO_CALL_DIR"].startswith(str(tmp_path / "shared"))
    assert [run.status()[key] for key in ("alive", "running", "done")] == [True, 4, 0]
    slurm("scontrol", "suspend", jobs[0])
    slurm("scancel", jobs[1])
    slurm("scontrol", "requeue", jobs[2])
    slurm("scancel", "--full", "--signal=USR1", jobs[3])
    wait_until(lambda: len(run.finished) == 3 or run.driver.poll() is not None)
    run.release(1)
    slurm("scontrol", "resume", jobs[0])
    assert run.end()["nfailed"] == 0 and run.points == local_points(slots=4, max_evals=4)
    assert len(list(run.control.glob("began-*"))) == 7 and "crash" not in run.said
    assert f"{jobs[1]} was cancelled" in run.said and f"{jobs[2]} was requeued" in run.said


def test_a_hangup_or_a_kill_leaves_no_job_and_loses_no_call(slurm, tmp_path):
    run = Run(slurm, tmp_path, 2, 4).begin("--slots 4 --max-evals 4", "--max-jobs 1")
    run.environment(2)
    assert len(run.jobs()) == 1
    run.driver.send_signal(signal.SIGHUP)
    assert run.end(128 + signal.SIGHUP)["nfev"] == 1

    run.mrqpso("resume", "run").environment(4)
    run.driver.kill()
    ended(run.driver, -signal.SIGKILL)
    assert len(run.jobs()) == 1 and [run.status()[key] for key in ("alive", "done")] == [False, 2]
    (scratch,) = (path for path in (tmp_path / "tmp").iterdir() if not any(path.iterdir()))
    scratch.rmdir()  # the killed driver's
    run.mrqpso("resume", "run", "-r", "inline", "--json").end()
    assert run.points == local_points(slots=4, max_evals=4) and len(run.finished) == 4


def test_max_time_ends_the_jobs_that_are_still_queued(slurm, tmp_path):
    run = Run(slurm, tmp_path).begin("--slots 3 --max-evals 6 --max-time 3", "--begin now+1hour")
    assert "before the first job had started" in run.end(1)["message"]


def test_a_run_survives_a_sites_cap_on_queued_jobs(tmp_path):
    with running_slurm("--accounting") as slurm:
        run = Run(slurm, tmp_path, 1).begin("--slots 4 --max-evals 4", "--qos capped")
        run.environment(4)
        run.release(1)
        run.end()
    assert "QOSMaxSubmitJobPerUserLimit" in run.said and run.points == local_points(slots=4, max_evals=4)


def test_the_users_executor_runs_a_record_once_and_its_program_has_the_allocation(slurm, tmp_path):
    script = f"""
        import mrqpso, submitit
        executor = submitit.AutoExecutor("jobs/%j")
        executor.update_parameters(tasks_per_node=2, timeout_min=5)
        solver = mrqpso.Command("sh -c 'echo {{a}} >> {tmp_path}/calls; srun hostname | wc -l'")
        print(mrqpso.minimize(solver, {{"a": (0, 1)}}, slots=1, max_evals=1, runner=executor).fun)
    """
    assert slurm(sys.executable, "-c", textwrap.dedent(script), cwd=tmp_path) == "2.0\n"
    assert len((tmp_path / "calls").read_text().split()) == 1


@pytest.mark.parametrize(
    ("switches", "status", "words"),
    [
        ("", 0, "ok   nodes' numpy"),
        ("-p none", 1, "invalid partition"),
        ("--python /none", 1, "/none: No such file"),
    ],
)
def test_doctor(slurm, tmp_path, switches, status, words):
    command = [sys.executable, "-m", "mrqpso", "doctor", "-r", "slurm", f"--runner-args={switches}"]
    assert words in slurm(*command, status=status, cwd=tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_call_that_reaches_its_jobs_time_limit_has_timed_out(too_long):
    run = too_long[0]
    assert run.end()["nfailed"] == 1 and "--time" in run.said
    table = mrqpso.read_run(run.home / "run").result.evaluations
    assert sorted(table["status"]) == ["ok", "timeout"] and max(table["seconds"]) >= 60


def test_a_record_that_outlasts_its_job_goes_on_in_another(too_long):
    run = too_long[1]
    assert run.end()["nfailed"] == 0 and len(run.finished) == 4
    assert run.points == local_points(optimizer="qpso", options={"population": 2}, max_evals=4)
