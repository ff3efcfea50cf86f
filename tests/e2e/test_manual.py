"""The manual's examples, run on a demo of their own, and its links."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest
from conftest import ROOT, Server, Site

# The page that drops content and erases a user comes last.
PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md")], key=lambda page: (page.stem == "privacy", page.stem))
READING = re.compile(r"spanloom (runs?|errors|tools|change|compare|diff|stats|query|sql|experiments|scores|audit) ")


def commands(page):
    for block in re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.M | re.S):
        yield from re.split(r"^(?=spanloom |curl )", block, flags=re.M)[1:]


@pytest.fixture(scope="module")
def variables(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("data"))
    demo = Site(server, server.cli("demo"))
    first, second = demo.get("/api/v1/runs?limit=2&agents_only=true")["runs"]
    keys = {kind: server.cli("key", "create", kind, "--type", kind, "--site", "demo") for kind in ["client", "server"]}
    yield {
        "PATH": f"{Path(server.binary).parent}:{os.environ['PATH']}",
        "SPANLOOM_DATA_DIR": str(server.folder),
        "SPANLOOM_SITE": "demo",
        "URL": server.url,
        "SITE_ID": demo.id,
        "ADMIN_KEY": (server.folder / "admin.key").read_text(),
        "CLIENT_KEY": keys["client"]["key"],
        "SERVER_KEY": keys["server"]["key"],
        "RUN_ID": first["run_id"],
        "OTHER_RUN_ID": second["run_id"],
    }
    server.stop()


@pytest.mark.parametrize("page", [page for page in PAGES if any(commands(page))], ids=lambda page: page.stem)
def test_each_example_gives_a_result(variables, tmp_path, page):
    for command in commands(page):
        script = re.sub("^curl", "curl --silent --fail-with-body", command)
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", script], env=variables, cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, command + done.stdout + done.stderr
        words = shlex.split(command, comments=True)
        result = (tmp_path / words[-1]).read_bytes() if ">" in words else done.stdout.encode()
        assert result and not result.startswith((b"No ", b"Nothing")), command
        assert not READING.match(command) or len(result.splitlines()) > 1, command


def test_each_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings], page.name
