"""The pages in headless Chromium."""

import json
import os
import shlex
import shutil
import time
from urllib.parse import quote

import pytest
from playwright.sync_api import expect, sync_playwright

MARKUP = "<img src=x onerror=alert(1)><script>alert(2)</script>\"'>"
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which(os.environ.get("CHROMIUM", "chromium")), args=QUIET
        )


@pytest.fixture
def page(browser, server):
    page, problems = browser.new_page(base_url=server.url), []
    page.on("console", lambda message: problems.append(message.text) if message.type == "error" else None)
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("dialog", lambda dialog: (problems.append(f"a dialog: {dialog.message}"), dialog.dismiss()))
    page.on("request", lambda request: None if request.url.startswith(server.url) else problems.append(request.url))
    yield page
    page.close()
    assert problems == []


def sign_in(page, site):
    page.goto("/")
    page.get_by_label("Read key or admin key").fill(site.read_key)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Sign in")).to_have_count(0)


def send_run(site, run_id, spans=(), **fields):
    site.post("/api/sdk/runs/ingest", {"run": {"run_id": run_id, "agent_name": "support", **fields}, "spans": spans})
    site.shows(f"/api/v1/runs/{quote(run_id, safe='')}", {"span_count": len(spans)})


def test_from_sign_in_to_a_run_a_conversation_and_a_user(page, site):
    sign_in(page, site)
    expect(page.get_by_role("heading", name="Why traces are missing")).to_be_visible()
    expect(page.locator("main")).to_contain_text(f"Authorization=Bearer {site.id}")

    who = {"distinct_id": "ada", "conversation_id": "chat-1"}
    usage = {"kind": "llm", "model": "gpt-4o", "input_tokens": 1000, "output_tokens": 100}
    asked = [{"role": "assistant", "tool_calls": [{"function": {"name": "lookup_order", "arguments": "{}"}}]}]
    spans = [
        {"span_id": "outer", "name": "framework call", **usage},
        {"span_id": "inner", "parent_span_id": "outer", "name": "provider call", "output": asked, **usage},
    ]
    send_run(site, "first", spans, input="Where is order 42?", output="It has shipped.", **who)
    page.get_by_role("link", name="Runs", exact=True).click()
    expect(page.locator("tbody tr")).to_have_count(1)
    send_run(site, "second", input="Can I return it?", status="error", parent_run_id="first", **who)
    expect(page.locator("tbody tr")).to_have_count(2)

    page.keyboard.press("/")
    page.keyboard.type("ORDER 42\n")
    expect(page).to_have_url("/runs?q=ORDER+42")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.get_by_role("link", name="Where is order 42?").click()
    expect(page.locator(".figures")).to_contain_text("$0.0035")
    expect(page.get_by_role("link", name="Can I return it?")).to_be_visible()
    page.get_by_role("link", name="framework call").click()
    expect(page.locator("#panel")).to_contain_text("not counted")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#panel .call")).to_contain_text("Calls lookup_order")

    site.post("/api/sdk/runs/first/feedback", {"comment": "Quick answer"})
    site.post("/api/sdk/spans/append", {"tool": "search", "distinct_id": "ada"})
    site.post("/track", {"event_type": "upgraded", "user_id": "ada", "user_properties": {"plan": "pro"}})
    page.get_by_role("link", name="chat-1").click()
    expect(page.locator(".message .text")).to_have_text(["Where is order 42?", "It has shipped.", "Can I return it?"])
    page.get_by_role("link", name="ada").click()
    expect(page.locator(".timeline li")).to_contain_text(
        ["upgraded", "tool.search", "Can I return it?", "Quick answer"]
    )
    expect(page.locator(".members")).to_contain_text("pro")

    page.get_by_role("link", name="Overview").click()
    page.locator(".chart", has_text="Errors").locator("svg a").click()
    expect(page.locator("tbody tr")).to_contain_text(["Can I return it?"])
    expect(page.locator("tbody tr")).to_have_count(1)
    page.locator(".menu summary").click()
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


def send_span(site, trace, scope, attributes):
    listed = [{"key": key, "value": {"stringValue": str(value)}} for key, value in attributes.items()]
    now = str(time.time_ns())
    span = {"traceId": f"{trace:032x}", "spanId": "1" * 16, "name": "ask", "attributes": listed}
    spans = [{**span, "startTimeUnixNano": now, "endTimeUnixNano": now}]
    site.post("/v1/traces", {"resourceSpans": [{"scopeSpans": [{"scope": {"name": scope}, "spans": spans}]}]})


def test_the_set_up_page_mends_an_unknown_sender_and_its_price(page, server, site):
    own_keys = {"acme.model": "ours", "acme.tokens_in": 1000, "acme.tokens_out": 100}
    send_span(site, 1, MARKUP, own_keys)
    for trace, scope in [(2, "app"), (3, "gateway")]:
        send_span(site, trace, scope, {"gen_ai.operation.name": "chat", "gen_ai.response.id": "one"})
    page.goto(server.cli("open", "--site", site.id)["url"])
    page.goto(f"/setup?site_id={site.id}")
    expect(page.locator(".finding", has_text="Calls in two runs: 1")).to_contain_text("app and gateway")
    unknown = page.locator(".finding", has_text="Unknown senders")
    expect(unknown).to_contain_text(MARKUP)
    server.cli(*shlex.split(unknown.locator("pre").inner_text().replace("\\\n", ""))[1:])
    expect(unknown).to_contain_text("Unknown senders: 0")

    expect(page.locator("#prices")).to_contain_text("built-in price list of 20")
    other = server.cli("site", "create", "other")["site_id"]
    page.request.get(f"/setup?site_id={other}")  # As another tab would.
    for model in ["ours", "other*"]:
        for label, value in [("Model", model), ("Input", "0.5"), ("Output", "5")]:
            page.get_by_label(label, exact=True).fill(value)
        page.get_by_role("button", name="Set price").click()
    page.locator("#prices tr", has_text="other*").get_by_role("button", name="Remove").click()
    expect(page.locator("#prices tbody code")).to_have_text(["ours"])
    send_span(site, 4, "acme", own_keys)
    site.shows(f"/api/v1/runs/{4:032x}", {"cost_usd": 0.001})


def test_markup_stays_text_on_every_page(page, site):
    site.post("/api/sdk/groups/add_group", {"userId": MARKUP, "groupKey": MARKUP, "groupId": MARKUP})
    site.post("/track", {"event_type": MARKUP, "user_id": MARKUP, "user_properties": {MARKUP: MARKUP}})
    site.post("/api/sdk/spans/append", {"tool": MARKUP, "distinct_id": MARKUP})
    prompt = json.dumps([{"role": "user", "content": MARKUP}])
    span = {"span_id": MARKUP, "name": MARKUP, "model": MARKUP, "input": prompt, "attributes": {MARKUP: MARKUP}}
    names = dict.fromkeys(["agent_name", "distinct_id", "conversation_id"], MARKUP)
    send_run(site, MARKUP, [span], input=prompt, metadata={MARKUP: MARKUP}, **names)
    site.shows("/api/v1/groups", {"groups": [{"runs": 1}]})
    sign_in(page, site)
    name = quote(MARKUP, safe="")
    lists = ["/", "/runs", "/conversations", "/tools", "/users", "/groups", "/events", "/setup"]
    for path in [*lists, f"/conversations/{name}", f"/users/{name}", f"/groups/{name}/{name}", f"/runs/{name}"]:
        page.goto(path)
        expect(page.locator("main")).to_contain_text(MARKUP)
        expect(page.locator("main img, main script")).to_have_count(0)
    for place in ["h1 .clip", "#panel .text", "#panel dt"]:
        expect(page.locator(place)).to_have_text(MARKUP)
    page.locator("#rows .span").click()
    expect(page.locator("#panel .title")).to_have_text(MARKUP)
    expect(page.locator("main img, main script")).to_have_count(0)


def test_a_run_of_10000_spans_opens_with_its_first_rows(page, site):
    send_run(site, "large", [{"span_id": f"{number:05}", "name": f"step {number}"} for number in range(10_000)])
    sign_in(page, site)
    page.goto("/runs/large")
    expect(page.locator("#rows .span")).to_have_count(300)
    page.get_by_role("link", name="remaining 9,700").click()
    expect(page.locator("#rows .span")).to_have_count(600)


def test_the_demos_link_signs_in_and_every_page_fits_a_phone(page, server):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(server.cli("demo")["url"])
    expect(page.get_by_role("heading", name="Overview")).to_be_visible()
    for path in ["/", "/runs", "/conversations", "/tools", "/users", "/groups", "/events", "/setup"]:
        page.goto(path)
        assert page.locator("html").bounding_box()["width"] == page.locator("html").evaluate("html => html.scrollWidth")
        if path in ["/runs", "/conversations", "/users", "/groups"]:
            page.locator("a.row").first.click()
            expect(page.locator(".figures")).to_be_visible()
            assert page.locator("html").evaluate("html => html.scrollWidth") == 375, path
    expect(page.locator(".finding", has_text="Traces with no AI span: 40")).to_contain_text("experimental_telemetry")
    page.goto("/runs")
    expect(page.locator("p.aside")).to_contain_text("40 traces without AI spans")
