"""The official MCP client, and the OpenAPI document."""

import asyncio
import json

import httpx2
import pytest
import requests
from mcp import Client
from mcp.client.streamable_http import streamable_http_client
from openapi_spec_validator import validate


def talk(site, key, conversation, statuses=None):
    async def note(response):
        if statuses is not None:
            statuses.append(response.status_code)

    async def connected():
        options = {"headers": {"Authorization": f"Bearer {key}"}, "event_hooks": {"response": [note]}}
        async with (
            httpx2.AsyncClient(trust_env=False, **options) as http,
            Client(streamable_http_client(f"{site.url}/mcp", http_client=http)) as client,
        ):
            await conversation(client)

    asyncio.run(connected())


def test_tools_are_listed_and_answer_within_a_models_context(site):
    spans = [{"span_id": str(n), "model": "gpt-4o", "input_tokens": 10, "input": "x" * 50_000} for n in range(100)]
    run = {"run_id": "r", "agent_name": "support", "input": "needle " + "y" * 90_000, "metadata": {"tier": "pro"}}
    site.post("/api/sdk/runs/ingest", {"run": run, "spans": spans})
    site.post("/api/sdk/spans/append", {"tool": "search", "distinct_id": "ada"})
    site.shows("/api/v1/runs/r", {"span_count": 100})

    async def conversation(client):
        async def call(name, **arguments):
            result = await client.call_tool(name, arguments)
            assert not result.is_error and len(result.content[0].text) <= 24_000, result
            return result.content[0].text

        names = [tool.name for tool in (await client.list_tools()).tools]
        assert {"search_runs", "get_run", "get_span", "get_stats", "get_tool_activity", "query"} < set(names)
        assert json.loads(await call("search_runs", q="NEEDLE", metadata={"tier": "pro"}))["runs"][0]["run_id"] == "r"
        first = json.loads(await call("get_run", run_id="r"))
        second = json.loads(await call("get_run", run_id="r", cursor=first["next_cursor"]))
        assert len({span["span_id"] for span in first["spans"] + second["spans"]}) == 80
        assert "[cut; 50000 characters in all]" in await call("get_span", run_id="r", span_id="7")
        assert json.loads(await call("get_stats", group_by="model"))["groups"][0]["input_tokens"] == 1000
        assert json.loads(await call("get_tool_activity"))["tools"][0]["tool"] == "search"
        assert "| support | 1 |" in await call("query", q="runs | count by agent")
        mistake = await client.call_tool("search_runs", {"status": "fine"})
        assert mistake.is_error and "one of ok, error, running, incomplete" in mistake.content[0].text

    talk(site, site.read_key, conversation)


def test_each_of_the_days_questions_has_a_tool(demo):
    async def conversation(client):
        async def call(name, **arguments):
            result = await client.call_tool(name, arguments)
            assert not result.is_error, result
            return json.loads(result.content[0].text)

        (failed,) = (await call("search_runs", status="error", limit=1))["runs"]
        key, error = next(iter((await call("get_run", run_id=failed["run_id"])).items()))
        assert key == "error" and error["message"].startswith("429") and error["span_id"] == failed["error_span_id"]
        assert (await call("get_errors", place="lookup_order"))["errors"][0]["pattern"] == "Order # was not found"
        assert max((await call("get_tools"))["tools"], key=lambda tool: tool["error_rate"])["tool"] == "change_address"
        assert (await call("get_cost_change", last="3d"))["drivers"][0]["key"] == "claude-opus-4-1"
        assert (await call("compare_values", by="prompt_version"))["b"]["value"] == "v4"
        (long,) = (await call("search_runs", min_duration_ms="40s", attributes={"user.id": "nightly-job"}))["runs"]
        outline = await call("get_run_outline", run_id=long["run_id"])
        assert outline["dearest"][0]["subject"] == "claude-sonnet-4-5" and len(outline["rows"]) == 50
        diff = await call("compare_runs", run_id=failed["run_id"], other_run_id=long["run_id"])
        assert round(diff["measures"][0]["b"], 10) == long["cost_usd"]
        assert (await call("get_experiments", key="pricing-page"))["readout"]["observedLeader"] == "treatment"
        range_ = {"from": "2026-05-01T00:00:00Z", "to": "2099-05-16T00:00:00Z"}
        assert {"google", "direct"} < {row["source"] for row in (await call("top_sources", **range_))["rows"]}
        assert (await call("query_events", event="signup", medium="paid"))["rows"][0]["source_confidence"] == "high"

    talk(demo, demo.read_key, conversation)


def test_a_site_id_is_refused(site):
    statuses = []
    with pytest.raises(ExceptionGroup):
        talk(site, site.id, lambda client: client.list_tools(), statuses)
    assert set(statuses) == {403}


def test_the_openapi_document_is_valid(server):
    document = requests.get(f"{server.url}/api/v1/openapi.json").json()
    validate(document)
    assert "cached_input_tokens" in json.dumps(document["components"]["schemas"]["Run"])
