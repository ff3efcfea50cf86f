"""A collector with its embedded engine, a mock model, and a way to run clients that can reach only those."""

import json
import os
import socket
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote

import pytest
import requests
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from pages import launch
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).resolve().parents[2]

expect.set_options(timeout=30_000)
# Every collector that a test starts inherits this, so none reaches the internet.
os.environ["SPANLOOM_REFRESH_PRICES"] = "false"
# The tests read the keys from the output, which is no terminal.
os.environ["SPANLOOM_QUIET"] = "false"


def has(actual, expected):
    if isinstance(expected, dict):
        return isinstance(actual, dict) and all(key in actual and has(actual[key], expected[key]) for key in expected)
    if isinstance(expected, list):
        return isinstance(actual, list) and len(actual) == len(expected) and all(map(has, actual, expected))
    return actual == (pytest.approx(expected) if isinstance(expected, float) else expected)


class Site:
    def __init__(self, server, made):
        self.url, self.id, self.read_key = server.url, made["site_id"], made["read_key"]

    def post(self, path, body, key=None):
        response = requests.post(self.url + path, json=body, headers={"Authorization": f"Bearer {key or self.id}"})
        assert response.ok, response.text
        return response

    def get(self, path):
        return requests.get(self.url + path, headers={"Authorization": f"Bearer {self.read_key}"}).json()

    def shows(self, path, expected):
        deadline = time.monotonic() + 30
        while not has(answer := self.get(path), expected):
            assert time.monotonic() < deadline, f"expected {expected}\n  within {answer}"
            time.sleep(0.1)
        return answer

    def run_of(self, agent_name, expected):
        (run,) = self.shows(f"/api/v1/runs?agent_name={quote(agent_name)}", {"runs": [{}]})["runs"]
        return self.shows(f"/api/v1/runs/{quote(run['run_id'], safe='')}", expected)

    @property
    def variables(self):
        return {
            "OTEL_EXPORTER_OTLP_ENDPOINT": self.url,
            "OTEL_EXPORTER_OTLP_HEADERS": f"Authorization=Bearer {self.id}",
        }


class Server:
    def __init__(self, folder, *options, **variables):
        self.binary, self.folder = os.environ["SPANLOOM_BINARY"], folder
        command = [self.binary, "serve", "--data-dir", folder, "--http", "127.0.0.1:0", "--grpc", "127.0.0.1:0"]
        self.log = folder / "log"
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [*command, *options],
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                cwd=folder,
                env=os.environ | variables,
            )
        printed = {}
        while "link" not in printed:
            line = self.process.stdout.readline()
            assert line, f"the collector did not start: {self.log.read_text()}"
            words = line.split() or [""]
            printed["link" if "/login?token=" in line else words[0]] = words[-1]
        self.url, self.grpc_url, self.link = printed["HTTP"], printed["gRPC"], printed["link"]

    def cli(self, *arguments):
        return json.loads(self.printed(*arguments, "--json"))

    def printed(self, *arguments):
        # The demo's yesterday is the machine's.
        command, variables = [self.binary, *arguments, "--data-dir", self.folder], os.environ | {"TZ": "UTC"}
        return subprocess.check_output(command, env=variables, text=True)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("data"))
    yield server
    server.stop()


@pytest.fixture
def site(server):
    return Site(server, server.cli("site", "create", "test"))


class Mock(BaseHTTPRequestHandler):
    """A model that calls a tool if it is given one, and a second destination for spans."""

    def do_POST(self):
        body, answer = self.rfile.read(int(self.headers.get("Content-Length", 0))), {}
        if self.path == "/v1/traces":
            groups = ExportTraceServiceRequest.FromString(body).resource_spans
            self.server.span_ids += [s.span_id.hex() for g in groups for scope in g.scope_spans for s in scope.spans]
        elif self.path == "/v1/chat/completions":
            answer = self.completion(json.loads(body))
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    do_GET = do_PUT = do_POST

    def completion(self, request):
        message, reason = {"role": "assistant", "content": "Order 42 has shipped."}, "stop"
        if request.get("tools") and request["messages"][-1]["role"] != "tool":
            call = {
                "id": "call-1",
                "type": "function",
                "function": {"name": "lookup_order", "arguments": '{"order":"42"}'},
            }
            message, reason = {"role": "assistant", "tool_calls": [call]}, "tool_calls"
        usage = {
            "prompt_tokens": 1000,
            "completion_tokens": 100,
            "total_tokens": 1100,
            "prompt_tokens_details": {"cached_tokens": 600},
            "completion_tokens_details": {"reasoning_tokens": 40},
        }
        choices = [{"index": 0, "message": message, "finish_reason": reason}]
        fields = {"id": f"chatcmpl-{reason}", "object": "chat.completion", "created": int(time.time())}
        return {**fields, "model": request["model"], "choices": choices, "usage": usage}

    def log_message(self, *_):
        pass


@pytest.fixture
def mock():
    with ThreadingHTTPServer(("127.0.0.1", 0), Mock) as mock:
        mock.span_ids, mock.url = [], f"http://127.0.0.1:{mock.server_port}"
        threading.Thread(target=mock.serve_forever).start()
        yield mock
        mock.shutdown()


@pytest.fixture
def run(mock):
    """Runs a client with none of the developer's settings, and with every vendor default pointed at the mock."""
    with socket.socket(type=socket.SOCK_DGRAM) as statsd:
        statsd.bind(("127.0.0.1", 0))
        base = {
            "PATH": os.environ["PATH"],
            "OPENAI_BASE_URL": f"{mock.url}/v1",
            "OPENAI_API_KEY": "unused",
            "DD_TRACE_AGENT_URL": mock.url,
            "DD_DOGSTATSD_URL": f"udp://127.0.0.1:{statsd.getsockname()[1]}",
            "DD_INSTRUMENTATION_TELEMETRY_ENABLED": "false",
            "DD_REMOTE_CONFIGURATION_ENABLED": "false",
            "DD_CRASHTRACKING_ENABLED": "false",
        }

        def run(*command, **variables):
            done = subprocess.run(command, env=base | variables, cwd=ROOT, capture_output=True, text=True, timeout=180)
            assert done.returncode == 0, done.stdout + done.stderr
            return done.stdout

        yield run


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield launch(playwright.chromium)


@pytest.fixture
def open_page(browser, server):
    """Opens pages that may log no error, show no dialog and fetch nothing from elsewhere."""
    contexts, problems = [], []

    def watch(page, refusals):
        def log(message):
            if message.type == "error" and not (refusals and "responded with a status of 4" in message.text):
                problems.append(message.text)

        page.on("console", log)
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("dialog", lambda dialog: (problems.append(f"a dialog: {dialog.message}"), dialog.dismiss()))
        page.on("request", lambda request: None if request.url.startswith(server.url) else problems.append(request.url))

    def open_page(refusals=False, **options):
        contexts.append(browser.new_context(base_url=server.url, **{"timezone_id": "UTC", **options}))
        contexts[-1].on("page", lambda page: watch(page, refusals))
        return contexts[-1].new_page()

    yield open_page
    for context in contexts:
        context.close()
    assert problems == []


@pytest.fixture
def page(open_page):
    return open_page()


@pytest.fixture(scope="session")
def demo(server):
    return Site(server, server.cli("demo"))
