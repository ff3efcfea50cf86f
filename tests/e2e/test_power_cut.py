"""A power cut: the data folder is on a loop-mounted ext4, and a copy of its image holds only what was synced."""

import os
import signal
import subprocess
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
import requests
from conftest import Server, Site


def run(*command):
    subprocess.run(command, check=True, capture_output=True)


@contextmanager
def mounted(image):
    assert os.geteuid() == 0, "mounting an image needs root"
    folder = image.with_suffix(".mount")
    folder.mkdir()
    # Nothing reaches the image merely because time passes.
    run("mount", "-o", "loop,commit=600", image, folder)
    try:
        yield folder
    finally:
        run("umount", "--lazy", folder)


def cut_power(server, image, copy):
    tasks = Path(f"/proc/{server.process.pid}/task").iterdir()
    (engine,) = [int(child) for task in tasks for child in (task / "children").read_text().split()]
    for process in [server.process.pid, engine]:
        os.kill(process, signal.SIGSTOP)
    # A write that is already in the kernel ends by itself.
    time.sleep(0.5)
    run("cp", "--sparse=always", image, copy)
    for process in [engine, server.process.pid]:
        os.kill(process, signal.SIGKILL)
    server.process.wait()


def send_run(site, number):
    """In two requests, so that some runs are built from the rows in hand and some are read back."""
    call = {"span_id": "call", "kind": "llm", "model": "gpt-4o", "input_tokens": 1000, "output_tokens": 100}
    site.post("/api/sdk/runs/ingest", {"run": {"run_id": f"run-{number}", "distinct_id": "ada"}, "spans": [call]})
    site.post(f"/api/sdk/runs/run-{number}/spans", {"spans": [{"span_id": "tool", "kind": "tool", "name": "search"}]})
    site.post("/track", {"event_type": "asked", "user_id": "ada", "insert_id": f"event-{number}"})


def wait_for_an_empty_spool(server):
    deadline = time.monotonic() + 60
    while "spanloom_spool_bytes 0\n" not in requests.get(f"{server.url}/metrics").text:
        assert time.monotonic() < deadline, "the spool was never drained"
        time.sleep(0.1)


@pytest.mark.parametrize("moment", ["once the spool is empty", "under load"])
def test_a_power_cut_loses_nothing_that_was_acknowledged(tmp_path, moment):
    image, copy = tmp_path / "disk.img", tmp_path / "after.img"
    run("truncate", "--size", "512M", image)
    run("mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0", image)
    acknowledged = []

    def send(site, numbers):
        try:
            for number in numbers:
                send_run(site, number)
                acknowledged.append(number)
        except requests.ConnectionError:
            assert moment == "under load"

    with mounted(image) as folder:
        server = Server(folder)
        try:
            made = server.cli("site", "create", "test")
            site = Site(server, made)
            send(site, range(300))
            wait_for_an_empty_spool(server)
            sender = threading.Thread(target=send, args=[site, range(300, 20_000 if moment == "under load" else 300)])
            sender.start()
            while sender.is_alive() and len(acknowledged) < 600:
                time.sleep(0.01)
            cut_power(server, image, copy)
            sender.join()
        finally:
            server.process.kill()

    with mounted(copy) as folder:
        server = Server(folder)
        try:
            wait_for_an_empty_spool(server)
            whole = "SELECT run_id FROM agent_runs WHERE span_count = 2 AND input_tokens = 1000 AND tool_calls = 1"
            runs = {row["run_id"] for row in server.cli("sql", whole)}
            events = {row["event_id"] for row in server.cli("sql", "SELECT event_id FROM product_events")}
            assert len(acknowledged) >= 300
            assert [n for n in acknowledged if f"run-{n}" not in runs or f"event-{n}" not in events] == []
            Site(server, made).shows("/api/v1/runs/run-0", {"distinct_id": "ada"})
        finally:
            server.stop()
