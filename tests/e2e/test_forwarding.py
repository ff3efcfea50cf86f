"""Datadog's tracer sends to Spanloom alone, and Datadog's test agent gets every span."""

import base64
import subprocess
import time
from contextlib import contextmanager

import pytest
import requests
from conftest import ROOT, Server, Site
from playwright.sync_api import expect
from ports import free_port


@contextmanager
def agent(ports, folder):
    """Without an API key or an agent's URL it calls nobody."""
    options = zip(["--port", "--otlp-http-port", "--otlp-grpc-port"], map(str, ports), strict=True)
    command = [ROOT / "target/e2e/datadog-agent/bin/ddapm-test-agent", "--host", "127.0.0.1", *sum(options, ())]
    with (folder / "agent.log").open("a") as log:
        process = subprocess.Popen(command, env={"DISABLE_LLMOBS_DATA_FORWARDING": "1"}, cwd=folder, stderr=log)
    try:
        yield
    finally:
        process.kill()
        process.wait()


def span_ids(port, count):
    deadline, spans = time.monotonic() + 90, []
    while len(spans) < count:
        assert time.monotonic() < deadline, spans
        time.sleep(0.2)
        try:
            received = requests.get(f"http://127.0.0.1:{port}/test/session/traces").json()
        except requests.ConnectionError:
            continue
        scopes = [scope for one in received for group in one["resource_spans"] for scope in group["scope_spans"]]
        spans = [span for scope in scopes for span in scope["spans"]]
    return sorted(base64.b64decode(span["span_id"]).hex() for span in spans)


@pytest.mark.parametrize("scheme", ["http", "grpc"])
def test_the_agent_gets_every_span_also_after_being_down_while_spanloom_was_killed(tmp_path, run, scheme):
    ports = _, http_port, grpc_port = [free_port() for _ in range(3)]
    variables = {"SPANLOOM_FORWARD_URL": f"{scheme}://127.0.0.1:{http_port if scheme == 'http' else grpc_port}"}
    server = Server(tmp_path, **variables)
    try:
        made = server.cli("site", "create", "test")

        def trace():
            site = Site(server, made)
            run("ddtrace-run", "python", "examples/datadog/app.py", OTEL_TRACES_EXPORTER="otlp", **site.variables)
            return {span["span_id"] for span in site.get("/api/v1/spans")["spans"]}

        with agent(ports, tmp_path):
            first = trace()
            assert len(first) > 1 and span_ids(http_port, len(first)) == sorted(first)
            Site(server, made).shows("/api/v1/diagnosis", {"forwarding": [{"sent": len(first), "waiting_bytes": 0}]})
        missed = trace() - first
        server.process.kill()
        server.process.wait()
        server = Server(tmp_path, **variables)
        with agent(ports, tmp_path):
            assert len(missed) > 1 and span_ids(http_port, len(missed)) == sorted(missed)
    finally:
        server.stop()


def test_the_set_up_page_says_why_forwarding_waits(tmp_path, browser):
    port = free_port()
    server = Server(tmp_path, "--forward-url", f"http://127.0.0.1:{port}")
    try:
        server.cli("import", ROOT / "tests/fixtures/otlp/js-ai4-agent/01.pb")
        with browser.new_context(base_url=server.url) as context:
            page = context.new_page()
            page.goto(server.link)
            page.goto("/setup")
            line = page.locator(".finding", has_text=f"Forwarded to 127.0.0.1:{port}: 0")
            expect(line).to_contain_text("kB wait on disk and will be sent again, as it cannot be reached")
    finally:
        server.stop()
