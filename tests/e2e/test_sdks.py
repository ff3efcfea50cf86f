"""The published Trodo, WhyOps and WireLog clients, with nothing changed but their base URLs."""

import pytest
from conftest import ROOT
from whyops import WhyOps
from wirelog import WireLog


@pytest.fixture(params=["2.26.2", "2.4.0"])
def trodo(request, site, run):
    variables = {"PYTHONPATH": str(ROOT / "target/e2e/trodo-2.4.0")} if request.param == "2.4.0" else {}
    installed = run("python", "-c", "import importlib.metadata as m; print(m.version('trodo-python'))", **variables)
    assert installed.strip() == request.param

    def scenario(name, **more):
        run("python", "tests/e2e/clients/trodo_app.py", name, URL=site.url, SITE_ID=site.id, **variables, **more)

    scenario.is_new = request.param == "2.26.2"
    return scenario


SUPPORT = {
    "distinct_id": "ada",
    "conversation_id": "chat-1",
    "metadata": {"tier": "pro"},
    "output": "Shipped.",
    "feedback": [{"satisfaction": "positive", "rating": 5}],
}
USAGE = {"llm_calls": 1, "input_tokens": 1000, "cost_usd": 0.0035}


def test_trodo_wraps_an_agent_that_a_second_service_joins(site, trodo):
    trodo("runs")
    stored = site.run_of("support", SUPPORT | USAGE | {"span_count": 4, "tool_names": ["lookup_order", "summarise"]})
    assert "Where is order 42?" in stored["input"]


def test_trodo_in_otlp_mode(site, trodo):
    trodo("runs", MODE="otlp")
    # In this mode 2.4.0 sends no span from inside the agent.
    inside = USAGE | {"span_count": 3, "tool_names": ["lookup_order"]} if trodo.is_new else {"span_count": 1}
    assert site.run_of("support", SUPPORT | inside)["trace_id"]


def test_trodo_starts_joins_and_ends_a_run_and_tracks_mcp_calls(site, trodo):
    trodo("long_run")
    ended = {"run_id": "job 7/a", "status": "error", "error_summary": "timed out", "input": "Report"}
    site.run_of("nightly", ended | {"span_count": 2, "input_tokens": 50, "cost_usd": 0.25})
    site.shows("/api/agentic/mcp/activity", {"tools": [{"tool": "search", "calls": 2, "errors": 1, "users": 2}]})


def test_trodo_tracks_identifies_and_groups(site, trodo):
    trodo("people")
    profile = {"aliases": ["device-1"], "properties": {"plan": "pro", "logins": 2}, "groups": {"company": ["acme"]}}
    site.shows("/api/v1/users/ada", profile | {"distinct_id": "ada", "totals": {"events": 2}})
    site.shows("/api/v1/users/bob", {"aliases": [], "totals": {"events": 0}})
    site.shows("/api/v1/groups/company/acme", {"properties": {"seats": 12}, "totals": {"events": 1}})


def test_whyops_events_make_a_run(site, capsys):
    urls = {"analyse_base_url": f"{site.url}/api", "proxy_base_url": site.url}
    trace = WhyOps(site.id, "support", {"systemPrompt": "Be brief.", "tools": []}, **urls).trace("conversation-1")
    calls = [{"name": "lookup_order", "arguments": {"order": 42}}]
    trace.user_message_sync([{"role": "user", "content": "Where is order 42?"}])
    span_id = trace.tool_call_request_sync("lookup_order", calls)
    trace.tool_call_response_sync("lookup_order", span_id, calls, {"state": "shipped"}, latency_ms=90)
    trace.llm_response_sync("gpt-4o", "openai", "Shipped.", usage={"promptTokens": 1000, "completionTokens": 100})
    assert capsys.readouterr() == ("", ""), "the client prints its failures"
    site.run_of("support", USAGE | {"span_count": 3, "tool_names": ["lookup_order"], "output": "Shipped."})


def test_wirelog_tracks_identifies_and_queries(site):
    writer, reader = WireLog(api_key=site.id, host=site.url), WireLog(api_key=site.read_key, host=site.url)
    writer.track("signup", device_id="device-1", event_properties={"plan": "pro"})
    writer.identify("ada", device_id="device-1", user_property_ops={"$add": {"logins": 1}})
    assert writer.track_batch([{"event_type": "signup", "user_id": "ada"}])["accepted"] == 1
    writer.close()
    site.shows("/api/v1/users", {"users": [{"distinct_id": "ada", "events": 2}]})
    rows = reader.query("signup | last 7d | where user.logins = 1 | count, unique distinct_id", format="json")["rows"]
    assert rows == [{"count": 2, "unique_distinct_id": 1}]
    assert "| pro | 1 |" in reader.query("* | count by event_properties.plan")
    reader.close()
