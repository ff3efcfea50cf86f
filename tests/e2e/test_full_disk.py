"""A full disk: the data folder is on a small loop-mounted ext4, and something else has taken all that was free."""

import secrets
import shutil
import subprocess
import time

import pytest
import requests
from conftest import Server, Site
from test_power_cut import mounted, run, wait_for_an_empty_spool

RUNS = 80


def send(site, number, days_ago=0):
    """Half a megabyte that does not compress."""
    time_ms = int((time.time() - days_ago * 86_400) * 1000)
    span = {"span_id": "s", "input": secrets.token_urlsafe(375_000), "started_at": time_ms, "ended_at": time_ms}
    body = {"run": {"run_id": f"run-{number}", "started_at": time_ms, "ended_at": time_ms}, "spans": [span]}
    headers = {"Authorization": f"Bearer {site.id}"}
    return requests.post(f"{site.url}/api/sdk/runs/ingest", json=body, headers=headers)


def wait_until(is_so):
    deadline = time.monotonic() + 90
    while not is_so():
        assert time.monotonic() < deadline
        time.sleep(0.2)


@pytest.mark.parametrize("remedy", ["deleting a site", "a shorter retention, after a restart"])
def test_room_can_be_made_on_a_full_disk(tmp_path, remedy):
    image = tmp_path / "disk.img"
    run("truncate", "--size", "512M", image)
    run("mkfs.ext4", "-q", "-m", "0", image)
    with mounted(image) as folder:
        # Not in the folder, where a log could not be written.
        (folder / "log").symlink_to(tmp_path / "log")
        server = Server(folder)
        try:
            large, small = (Site(server, server.cli("site", "create", name)) for name in ["large", "small"])
            assert all(send(large, number, days_ago=10).ok for number in range(RUNS)) and send(small, 0).ok
            wait_for_an_empty_spool(server)
            # Both sites are then in one part, which is larger than the least reserve.
            engine = (folder / "clickhouse.url").read_text().removesuffix("spanloom")
            requests.post(engine, data="OPTIMIZE TABLE spanloom.spans FINAL").raise_for_status()
            wait_until(lambda: len(list(folder.glob("reserve/*"))) >= 5)
            wait_until(lambda: len(list(folder.glob("clickhouse/data/store/*/*/2*_*/input.bin"))) <= 1)

            filling = subprocess.run(["dd", "if=/dev/zero", f"of={folder}/filler", "bs=1M"], capture_output=True)
            assert b"No space left" in filling.stderr
            wait_until(lambda: requests.get(f"{server.url}/readyz").status_code == 503)
            refused = send(small, 1)
            assert (refused.status_code, refused.json()["error"]["code"]) == (503, "disk_full")

            if remedy == "deleting a site":
                wait_until(lambda: shutil.disk_usage(folder).free > 8 << 20)
                server.cli("site", "delete", large.id, "--yes")
            else:
                server.stop()
                server = Server(folder)
                small.url = server.url
                server.cli("site", "set", "--site", large.id, "--retention-days", "1")
            wait_until(lambda: send(small, 1).ok)
            assert server.cli("sql", "SELECT site_id, count() AS runs FROM agent_runs GROUP BY site_id") == [
                {"site_id": small.id, "runs": 2}
            ]
        finally:
            server.stop()
