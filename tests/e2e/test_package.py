"""What `scripts/package` makes, used from outside the checkout, and the workflow that runs it."""

import json
import os
import subprocess
import tarfile

from conftest import ROOT, Server, Site


def test_the_npm_package_brings_its_engine_and_shows_the_demo(tmp_path, monkeypatch):
    made = subprocess.check_output([ROOT / "scripts/package"], env=os.environ | {"DIST": str(tmp_path)}, text=True)
    archive, package = made.split()
    with tarfile.open(archive) as files:
        assert [file.name.split("/")[1] for file in files if file.isfile() and file.mode & 0o100] == ["spanloom"]
    subprocess.run(["npm", "install", "--no-audit", "--no-fund", "--prefix", tmp_path, package], check=True)
    monkeypatch.setenv("SPANLOOM_BINARY", str(tmp_path / "node_modules/.bin/spanloom"))
    monkeypatch.delenv("SPANLOOM_LIBCHDB", raising=False)
    # With no cache and no npm, it cannot get an engine by itself.
    server = Server(tmp_path, PATH="", XDG_CACHE_HOME=str(tmp_path / "cache"))
    try:
        demo = server.cli("demo")
        assert Site(server, demo).get("/api/v1/stats?last=15d&agents_only=true")["totals"]["runs"] == demo["runs"] > 0
    finally:
        server.stop()


def lint(workflow):
    command = ["actionlint", "-format", "{{json .}}", "-"]
    linted = subprocess.run(command, input=workflow, capture_output=True, text=True)
    return [found["message"] for found in json.loads(linted.stdout)]


def test_the_workflow_passes_actionlint():
    workflow = (ROOT / ".github/workflows/package.yml").read_text()
    assert lint(workflow) == []
    assert lint(workflow.replace("matrix.runner", "matrix.misspelt")) != []
