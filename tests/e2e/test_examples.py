"""Every example, configured as its README says, and Python's own exporters."""

import pytest
from conftest import Server, Site

# gpt-5-mini: 400 tokens at $0.25 a million, 600 cached at $0.025, and 100 out at $2.
CALL_COST = (400 * 0.25 + 600 * 0.025 + 100 * 2) / 1e6
WHO = {"distinct_id": "user-42", "conversation_id": "chat-1", "status": "ok", "root_seen": True}
TWO_CALLS = WHO | {
    "llm_calls": 2,
    "tool_names": ["lookup_order"],
    "input_tokens": 2000,
    "cached_input_tokens": 1200,
    "output_tokens": 200,
    "reasoning_tokens": 80,
    "cost_usd": 2 * CALL_COST,
    "metadata": {"tier": "pro"},
}


@pytest.mark.parametrize(
    "command",
    [
        ("node", "examples/vercel-ai-6/index.mjs"),
        ("node", "examples/vercel-ai-7/index.mjs"),
        ("python", "examples/python-agent/agent.py"),
    ],
    ids=lambda command: command[1],
)
def test_an_agent_needs_only_the_two_variables(site, run, command):
    assert run(*command, **site.variables).strip() == "Order 42 has shipped."
    stored = site.run_of("support_chat", TWO_CALLS)
    assert "Where is order 42?" in stored["input"] and "Order 42 has shipped." in stored["output"]


def test_datadogs_tracer_exports_otlp(site, run):
    run("ddtrace-run", "python", "examples/datadog/app.py", OTEL_TRACES_EXPORTER="otlp", **site.variables)
    site.run_of("support_chat", WHO | {"llm_calls": 1, "cached_input_tokens": 600, "cost_usd": CALL_COST})


@pytest.mark.parametrize("protocol", ["grpc", "http"])
def test_pythons_exporters_need_only_the_two_variables(server, site, run, protocol):
    endpoint = {"OTEL_EXPORTER_OTLP_ENDPOINT": server.grpc_url if protocol == "grpc" else server.url}
    run("python", "tests/e2e/clients/exporter.py", protocol, **site.variables | endpoint)
    site.run_of("exporter", {"span_count": 2, "distinct_id": "user-42", "input_tokens": 7, "status": "error"})


def test_spans_by_curl(site, run):
    run("examples/curl/spans.sh", SPANLOOM_URL=site.url, SITE_ID=site.id)
    site.run_of("nightly_report", {"status": "ok", "output": "Sales are up.", "cost_usd": 0.00045})
    site.shows("/api/agentic/mcp/activity", {"tools": [{"tool": "search", "calls": 1, "avg_ms": 120}]})


def test_both_destinations_get_every_span_and_the_other_does_not_need_spanloom(tmp_path, mock, run):
    server = Server(tmp_path)
    try:
        site = Site(server, server.cli("site", "create", "test"))
        variables = {"SPANLOOM_URL": site.url, "SITE_ID": site.id, "OTHER_URL": mock.url}
        run("python", "examples/two-destinations/app.py", **variables)
        stored = site.shows("/api/v1/spans", {"spans": [{}] * 6})["spans"]
        assert sorted(span["span_id"] for span in stored) == sorted(mock.span_ids)
    finally:
        server.stop()
    run("python", "examples/two-destinations/app.py", **variables)
    assert len(set(mock.span_ids)) == 12


def test_what_pythons_console_exporter_prints_is_imported(server, site, run, tmp_path):
    script = """
from opentelemetry.sdk.trace import TracerProvider, export
provider = TracerProvider()
provider.add_span_processor(export.SimpleSpanProcessor(export.ConsoleSpanExporter()))
tracer = provider.get_tracer("app")
print("[app] starting", {"a": 1}, sep="\\n")
print('{"level": "info"}', 'got {"answer": 1}', "streamed words", sep="\\n", end="")
try:
    with tracer.start_as_current_span("root", attributes={"gen_ai.agent.name": "printed", "user.id": "zoë"}):
        usage = {"gen_ai.operation.name": "chat", "gen_ai.usage.input_tokens": 7}
        with tracer.start_as_current_span("chat", attributes=usage):
            raise ValueError("no such order")
except ValueError:
    print("done")
"""
    (tmp_path / "out.txt").write_text(run("python", "-c", script))
    assert server.cli("import", tmp_path / "out.txt", "--site", site.id)["spans"] == 2
    expected = {
        "distinct_id": "zoë",
        "input_tokens": 7,
        "status": "error",
        "error_message": "ValueError: no such order",
    }
    site.run_of("printed", expected)
