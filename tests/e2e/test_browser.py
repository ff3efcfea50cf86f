"""The pages in headless Chromium."""

import json
import shlex
import time
from urllib.parse import quote

import pytest
from pages import send_run, shortcuts, sign_in
from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)><script>alert(2)</script>\"'>"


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

    shortcuts(page).press("/")
    page.keyboard.type("ORDER 42\n")
    expect(page).to_have_url(f"/runs?q=ORDER+42&site_id={site.id}")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.get_by_label("Search", exact=True).fill("shipped OR return")
    page.get_by_label("Where to search").select_option("user")
    page.get_by_role("button", name="Filter", exact=True).click()
    expect(page.locator("tbody tr .question")).to_have_text(["Can I return it?"])
    page.go_back()
    page.get_by_role("link", name="Where is order 42?").click()
    expect(page.locator(".figures")).to_contain_text("$0.0035")
    expect(page.get_by_role("link", name="Can I return it?")).to_be_visible()
    page.get_by_role("link", name="framework call").click()
    expect(page.locator("#panel")).to_contain_text("they are counted there")
    shortcuts(page).press("ArrowDown")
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
    page.locator(".chart", has_text="Runs with errors").locator("svg a").click()
    expect(page.locator("tbody tr")).to_contain_text(["Can I return it?"])
    expect(page.locator("tbody tr")).to_have_count(1)
    page.locator(".side .menu summary").click()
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
    page.goto(server.cli("open", "--site", site.id)["url"])
    page.goto(f"/setup?site_id={site.id}")
    unknown = page.locator(".finding", has_text="Unknown senders")
    expect(unknown).to_contain_text(MARKUP)
    server.cli(*shlex.split(unknown.locator("pre").inner_text().replace("\\\n", ""))[1:])
    expect(unknown).to_contain_text("Unknown senders: 0")

    expect(page.locator("#prices")).to_contain_text("built-in price list of 20")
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
    span |= {"output": MARKUP, "error": MARKUP, "input_tokens": 1}
    names = dict.fromkeys(["agent_name", "distinct_id", "conversation_id"], MARKUP)
    send_run(site, MARKUP, [span], input=prompt, metadata={MARKUP: MARKUP}, **names)
    site.shows("/api/v1/groups", {"groups": [{"runs": 1}]})
    sign_in(page, site)
    name = quote(MARKUP, safe="")
    lists = ["/", "/runs", "/conversations", "/tools", "/users", "/groups", "/events", "/setup", "/errors", "/compare"]
    lists += [f"/runs?q={name}", f"/?by={name}", f"/tools?tool_name={name}", f"/diff?run={name}&run={name}"]
    for path in [*lists, f"/conversations/{name}", f"/users/{name}", f"/groups/{name}/{name}", f"/runs/{name}"]:
        page.goto(path)
        expect(page.locator("main")).to_contain_text(MARKUP)
        expect(page.locator("main img, main script")).to_have_count(0)
    for place in ["h1 .clip", "#summary .user .text", "#summary dt", ".notice .text"]:
        expect(page.locator(place)).to_have_text(MARKUP)
    page.locator("#rows .span").click()
    expect(page.locator("#panel .title")).to_have_text(MARKUP)
    expect(page.locator("main img, main script")).to_have_count(0)


def test_a_run_of_10000_spans_opens_with_its_first_rows(page, site):
    spans = [{"span_id": f"{number:05}", "name": f"step {number}"} for number in range(10_000)]
    spans[7777]["error"] = "far down"
    send_run(site, "large", spans)
    sign_in(page, site)
    page.goto("/runs/large")
    expect(page.locator("#rows .span")).to_have_count(1000)
    page.get_by_role("link", name="remaining 9,000").click()
    expect(page.locator("#rows .span")).to_have_count(2000)
    page.get_by_role("link", name="Next error").click()
    expect(page.locator("#rows [aria-current]")).to_be_in_viewport()
    expect(page.locator("#panel")).to_contain_text("far down")


def test_two_tabs_and_a_shared_link_each_keep_their_site(page, open_page, server, site):
    other = server.cli("site", "create", "other")["site_id"]
    send_run(site, "shared", input="Only here")
    page.goto(server.cli("open", "--site", site.id)["url"])
    page.get_by_role("link", name="Set-up").click()
    page.context.new_page().goto(f"/setup?site_id={other}")
    page.get_by_label("Name of a new key").fill("from the first tab")
    page.get_by_role("button", name="Make key").click()
    expect(page.get_by_role("status")).to_contain_text("shown this once")
    assert "from the first tab" in server.printed("key", "list", "--site", site.id)

    page.get_by_role("link", name="Runs", exact=True).click()
    page.get_by_role("link", name="Only here").click()
    colleague = open_page()
    colleague.goto(server.cli("open", "--site", other)["url"])
    colleague.goto(page.url)
    expect(colleague.locator("#summary")).to_contain_text("Only here")
    colleague.goto("/runs/shared")  # As the release wrote it.
    expect(colleague).to_have_url(page.url)


def test_times_and_days_follow_the_browsers_zone(open_page, site):
    send_run(site, "late", started_at="2026-01-14T22:00:00Z", duration_ms=5)
    page = open_page(timezone_id="Asia/Tokyo")
    sign_in(page, site)
    page.goto("/runs")
    for day, runs in [("2026-01-14", 0), ("2026-01-15", 1)]:
        page.locator(".dates summary").click()
        for end in ["From", "To"]:
            page.get_by_label(end, exact=True).fill(day)
        page.get_by_role("button", name="Show").click()
        expect(page.locator(".dates summary")).to_contain_text(f"Jan {day[-2:]} – Jan {day[-2:]}")
        expect(page.locator("tbody tr")).to_have_count(runs)
    page.locator("a.row").click()
    expect(page.locator(".facts")).to_contain_text("2026-01-15 07:00:00 JST")


PIXEL = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="


@pytest.mark.parametrize(
    "image",
    [
        {"type": "image_url", "image_url": {"url": f"data:image/png;base64,{PIXEL}"}},
        {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": PIXEL}},
    ],
)
def test_messages_show_markdown_images_json_and_their_direction(open_page, site, image):
    remote = {"type": "image_url", "image_url": {"url": "http://127.0.0.1:9/never.png"}}
    question = {"role": "user", "content": [{"type": "text", "text": "שלום, 2*3*4?"}, image, remote]}
    answer = "It is **24**. ![chart](http://127.0.0.1:9/never.png) [more](javascript:alert(1))"
    call = {"span_id": "c", "model": "m", "input": [{"role": "system", "content": "Rules. " * 200}, question]}
    tool = {"span_id": "t", "tool": "fetch", "output": {"page": {"rows": [{"hidden": "deep"}] * 30}}}
    send_run(site, "rich", [call | {"output": answer}, tool])
    page = open_page(permissions=["clipboard-read", "clipboard-write"])
    sign_in(page, site)
    page.goto("/runs/rich?span=c")
    panel = page.locator("#panel")
    expect(panel.locator(".markdown strong")).to_have_text("24")
    expect(panel.locator(".markdown a[href]")).to_have_text("Image: chart")
    assert panel.locator("img").evaluate_all("all => all.map(image => image.naturalWidth)") == [1]
    expect(panel.locator(".user .text").first).to_have_text("שלום, 2*3*4?")
    expect(panel.locator(".user .text").first).to_have_css("direction", "rtl")
    expect(panel.locator(".system .text")).to_be_hidden()
    panel.get_by_text("As written").click()
    expect(panel.locator(".source pre")).to_have_text(answer)
    panel.locator(".assistant .copy").click()
    assert page.evaluate("navigator.clipboard.readText()") == answer
    page.get_by_role("link", name="fetch").click()
    expect(panel.get_by_text("deep").first).to_be_hidden()
    panel.get_by_text("[30]").click()
    expect(panel.get_by_text("deep").first).to_be_visible()
