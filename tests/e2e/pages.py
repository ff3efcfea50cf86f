"""What the browser tests share."""

import os
import shutil
from pathlib import Path
from urllib.parse import quote

from playwright.sync_api import expect

AXE = Path(__file__).parent / "node_modules/axe-core/axe.min.js"
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def launch(chromium, *arguments):
    path = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    return chromium.launch(executable_path=path, args=[*QUIET, *arguments])


def sign_in(page, site):
    page.goto("/")
    page.get_by_label("Read key or admin key").fill(site.read_key)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Sign in")).to_have_count(0)


def shortcuts(page):
    """The keyboard, once the page's script has run. Keys that come sooner do nothing."""
    page.wait_for_load_state()
    return page.keyboard


def send_run(site, run_id, spans=(), **fields):
    site.post("/api/sdk/runs/ingest", {"run": {"run_id": run_id, "agent_name": "support", **fields}, "spans": spans})
    site.shows(f"/api/v1/runs/{quote(run_id, safe='')}", {"span_count": len(spans)})


def serious_violations(page):
    """Of the rules for accessibility."""
    page.evaluate(AXE.read_text())
    found = page.evaluate("axe.run({resultTypes: ['violations']})")["violations"]
    return [(one["id"], one["nodes"][0]["html"]) for one in found if one["impact"] in ["serious", "critical"]]
