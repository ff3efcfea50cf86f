"""Making an alert in the browser, and getting it by a signed webhook and by mail."""

import queue
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from conftest import Server
from mail import Mailbox
from pages import send_run, serious_violations
from playwright.sync_api import expect
from standardwebhooks import Webhook


@pytest.fixture(scope="module")
def mailbox(tmp_path_factory):
    mailbox = Mailbox(tmp_path_factory.mktemp("mail"), tls=None)
    yield mailbox
    mailbox.stop()


@pytest.fixture(scope="module")
def server(tmp_path_factory, mailbox):
    mail = ["--smtp-url", f"smtp://127.0.0.1:{mailbox.port}", "--mail-from", "spanloom@x.test"]
    server = Server(tmp_path_factory.mktemp("data"), *mail)
    yield server
    server.stop()


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.received.put((self.rfile.read(int(self.headers["Content-Length"])), dict(self.headers)))
        self.send_response(204)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def hook():
    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as hook:
        hook.received, hook.url = queue.Queue(), f"http://127.0.0.1:{hook.server_port}/hook"
        threading.Thread(target=hook.serve_forever).start()
        yield hook
        hook.shutdown()


def test_a_ready_made_alert_fires_for_a_run_that_is_marked_bad(server, site, page, hook, mailbox):
    for run_id in ["fine", "wrong"]:
        send_run(site, run_id, input=f"The {run_id} one")
    page.goto(server.cli("open", "--site", site.id)["url"])
    page.get_by_role("link", name="Alerts").click()
    page.get_by_role("link", name="Bad scores").click()
    page.get_by_label("Threshold").fill("0")
    page.get_by_label("Check every").fill("1")
    page.get_by_label("Webhook URL").fill(hook.url)
    page.get_by_label("Email").fill("ops@x.test")
    page.get_by_role("button", name="Make alert").click()
    page.get_by_role("button", name="Send a test").click()
    expect(page.get_by_role("status")).to_have_text("A test was sent.")
    signed = Webhook(page.locator("details .snippet pre").text_content())
    assert signed.verify(*hook.received.get(timeout=30))["status"] == "test"
    assert mailbox.take("ops@x.test")["Subject"] == "Test: Bad scores (test)"

    page.goto(f"/runs/wrong?site_id={site.id}")
    page.get_by_role("button", name="Bad").click()
    firing = signed.verify(*hook.received.get(timeout=30))
    assert firing["status"] == "firing" and firing["text"].startswith("Firing: Bad scores (test)\nThe value is 1\n")
    assert mailbox.link("ops@x.test") == firing["url"]
    page.goto(firing["url"])
    expect(page.locator("tbody tr")).to_contain_text(["The wrong one"])
    expect(page.locator("tbody tr")).to_have_count(1)
    page.get_by_role("link", name="Alerts").click()
    expect(page.locator("tbody tr")).to_contain_text("firing")
    page.locator("tbody").get_by_role("link").click()
    expect(page.locator("tbody tr")).to_contain_text(["fired The value is 1webhook, email"])
    assert serious_violations(page) == []
    assert "firing" in server.printed("alerts", "--site", site.id)

    # Each of the ready-made ones is a query that an alert takes.
    page.get_by_role("link", name="Alerts").click()
    for name in page.locator(".chips a").all_text_contents():
        page.locator(".chips").get_by_role("link", name=name).click()
        page.get_by_label("Email").fill("ops@x.test")
        page.get_by_role("button", name="Make alert").click()
        expect(page.get_by_role("heading", level=1)).to_have_text(name)
        page.get_by_role("link", name="Alerts").click()
