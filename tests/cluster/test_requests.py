"""What is refused, and what `doctor` says, before any cluster is asked. These need no Java."""

import os
import threading
from pathlib import Path

import pytest

import mrqpso
from mrqpso.api.doctor import doctor
from mrqpso.mapreduce.cluster import client, hadoop
from tests.cluster.rig import write
from tests.rig import BOX, sphere


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("HADOOP_", "SPARK_", "JAVA_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("PATH", "/nowhere")


@pytest.fixture
def installed():
    """Switches that get past the search for Hadoop. Nothing is run, since each request is refused first."""
    Path("streaming.jar").touch()
    return ["--hadoop-bin", "/bin/false", "--hadoop-streaming-jar", "streaming.jar"]


def submit(*switches, fun=sphere, runner="hadoop", **settings):
    mrqpso.minimize(fun, BOX, method="serial", runner=runner, runner_args=switches, **settings)


def test_no_hadoop_is_bad_input_and_starts_no_run():
    with pytest.raises(mrqpso.InputError, match=r"'hadoop' was not found on PATH.*\n.*HADOOP_HOME"):
        submit(run_dir="run")
    assert not Path("run/spec.json").exists()


@pytest.mark.parametrize(
    ("switches", "cause"),
    [
        (["--hadoop-streaming-jar", "missing.jar"], "missing.jar does not exist"),
        (["--hadoop-bin", "/nowhere/hadoop"], "'/nowhere/hadoop' was not found"),
        (["--no-such-switch"], "unrecognized arguments: --no-such-switch"),
        (["--help"], "--help is not a setting"),
        (["input.txt"], "an input path has no use here"),
        (["--output-dir", "out"], "--output-dir has no use here"),
        (["-c", "missing.conf"], "missing.conf"),
        (["-c", "broken.conf"], "broken.conf"),
        (["--archives", "missing.tar#deps"], "missing.tar, which is not a file"),
        (["--dirs", "missing"], "missing is not a directory"),
        (["-D", "mapreduce.job.reduces=many"], "whole number, not 'many'"),
    ],
)
def test_wrong_settings_are_named(installed, switches, cause):
    write("broken.conf", "runners: [")
    with pytest.raises(mrqpso.InputError, match=cause):
        submit(*installed, *switches)


def test_a_mistyped_option_in_the_users_conf_is_named(monkeypatch, caplog):
    write("my.conf", "runners: {hadoop: {pyhton_bin: python3, hadoop_bin: /nowhere/hadoop}}")
    monkeypatch.setenv("MRJOB_CONF", "my.conf")
    with pytest.raises(mrqpso.InputError, match="/nowhere/hadoop"):
        submit()
    assert "no option 'pyhton_bin' (from my.conf)" in caplog.text


def test_what_cannot_travel_is_refused(installed):
    write("a/data.txt", "")
    write("b/data.txt", "")
    with pytest.raises(mrqpso.InputError, match=r"a/data.txt and .*b/data.txt cannot both travel"):
        submit(*installed, files=["a/data.txt", "b/data.txt"])
    lock = threading.Lock()
    with pytest.raises(mrqpso.InputError, match="cannot be sent"):
        submit(*installed, fun=lambda x: lock.locked())


def test_spark_names_what_it_lacks():
    with pytest.raises(mrqpso.InputError, match=r"was not found\n.*mrqpso\[spark\]"):
        submit("--spark-submit-bin", "/nowhere/spark-submit", runner="spark")
    with pytest.raises(mrqpso.InputError, match="Spark needs Java"):
        submit("--spark-submit-bin", "/bin/false", runner="spark")


def test_spark_on_a_cluster_offers_a_shared_directory_in_place_of_hadoop():
    switches = ["--spark-submit-bin", "/bin/false", "--spark-master", "spark://127.0.0.1:1"]
    with pytest.raises(mrqpso.InputError, match=r"--spark-tmp-dir, which needs no Hadoop") as refusal:
        submit(*switches, runner="spark")
    assert "sandbox" not in str(refusal.value)


@pytest.mark.slow
@pytest.mark.parametrize(("master", "outcome"), [("yarn", "YARN did not answer"), ("k8s://x", "the end")])
def test_only_a_client_of_yarn_is_given_up_for_retrying_a_connection(monkeypatch, master, outcome):
    monkeypatch.setattr(client, "PATIENCE", 1)
    retry = "echo 'INFO ipc.Client: Retrying connect to server: namenode:8020'; /bin/sleep 0.1\n"
    write("spark-submit", f"#!/bin/sh\n{retry * 15}echo the end; exit 1")
    Path("spark-submit").chmod(0o755)
    switches = ["--spark-submit-bin", "./spark-submit", "--spark-master", master, "--spark-tmp-dir", "jobs"]
    with pytest.raises(mrqpso.RunError, match=outcome):
        submit(*switches, runner="spark")


def test_the_streaming_jar_is_found_where_a_package_put_it(monkeypatch):
    assert "/usr/lib/hadoop" in hadoop.PACKAGED_HOMES  # Dataproc's
    monkeypatch.setattr(hadoop, "PACKAGED_HOMES", ["lib/hadoop"])
    for name in ("hadoop-streaming.jar", "hadoop-streaming-3.3.6-sources.jar"):
        write(f"lib/hadoop/{name}", "")
    found = {check.name: check.detail for check in doctor("hadoop") if check.ok}
    assert found["Streaming jar"] == "lib/hadoop/hadoop-streaming.jar"


@pytest.mark.parametrize("runner", [None, "inline", pytest.param("local", marks=pytest.mark.slow)])
def test_doctor_runs_a_job_on_this_machine(runner):
    assert [(check.name, check.ok) for check in doctor(runner)] == [("driver", True), ("test job", True)]


def test_doctor_says_how_to_mend_each_missing_part():
    failed = {check.name: check.remedy for check in doctor("hadoop") if not check.ok}
    assert list(failed) == ["hadoop", "Streaming jar"]
    assert "--hadoop-bin" in failed["hadoop"]
    assert "--hadoop-streaming-jar" in failed["Streaming jar"]
