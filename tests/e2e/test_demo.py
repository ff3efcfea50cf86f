"""The day's questions, asked of the demo in Chromium. Each takes at most three clicks from the overview."""

import re

import pytest
from pages import serious_violations, shortcuts
from playwright.sync_api import expect


@pytest.fixture
def overview(page, server, demo):
    page.goto(server.cli("open", "--site", "demo")["url"])
    expect(page.get_by_role("heading", name="Overview")).to_be_visible()
    return page


def go(page, name):
    page.get_by_role("link", name=name, exact=True).click()


def test_why_did_this_run_fail(overview):
    go(overview, "Errors")
    overview.get_by_role("link", name="the rate limit was reached").click()
    failed = overview.locator("tr", has=overview.locator(".pill.bad")).first
    expect(failed).to_contain_text("429: the rate limit was reached")
    failed.locator("a.row").click()
    cause = overview.locator(".notice.bad").first
    expect(cause).to_contain_text(re.compile(r"Failed in .*429: the rate limit"))
    expect(cause).to_be_in_viewport()
    overview.goto(cause.get_by_role("link").get_attribute("href"))
    expect(overview.locator("#rows .origin[aria-current]")).to_be_in_viewport()


def test_what_breaks_most(overview, demo):
    go(overview, "Errors")
    groups = demo.get("/api/v1/errors?agents_only=true")["errors"]
    expect(overview.locator("tbody strong")).to_have_text([group["pattern"] for group in groups])
    expect(overview.locator("tbody tr").first.locator("td").nth(2)).to_have_text(str(groups[0]["count"]))
    overview.get_by_role("link", name="The carrier's API answered 503 for parcel #").click()
    expect(overview.locator(".notice .text")).to_have_text([re.compile(r"answered 503 for parcel PK\d+")] * 3)


def test_which_tool_fails_or_is_slow(overview):
    go(overview, "Tools")
    go(overview, "p95")
    expect(overview.locator("tbody tr").first).to_contain_text(re.compile("run_sql|export_invoices"))
    go(overview, "Failed")
    expect(overview.locator("tbody tr").first).to_contain_text("change_address")
    expect(overview.locator("tbody tr").nth(1)).to_contain_text("track_parcel")


def test_why_did_cost_jump_yesterday(overview):
    go(overview, "Yesterday")
    expect(overview.locator(".headline .worse").first).to_contain_text("+")
    expect(overview.locator(".drivers tr").first).to_contain_text(re.compile(r"claude-opus-4-1\s*0 → \d+ runs\s*\+\$"))
    go(overview, "Agent")
    expect(overview.locator(".drivers tr").first).to_contain_text("gear_advisor")
    overview.get_by_label("Stack by a metadata key").fill("plan")
    overview.keyboard.press("Enter")
    expect(overview.locator(".level .legend")).to_contain_text("enterprise")
    expect(overview.get_by_role("link", name="Yesterday")).to_have_attribute("aria-current", "true")


def test_where_did_a_user_say_it(overview):
    go(overview, "Runs")
    shortcuts(overview).press("/")
    overview.keyboard.type("bestellung ")
    overview.keyboard.insert_text("RÜCKERSTATTUNG")
    overview.keyboard.press("Enter")
    expect(overview.locator("tbody tr").first).to_contain_text("Ich möchte eine Rückerstattung")
    overview.get_by_label("Search", exact=True).fill("damaged replaced")
    overview.keyboard.press("Enter")
    overview.locator("a.row", has=overview.locator("mark", has_text="Damaged goods are replaced")).first.click()
    expect(overview.locator("#panel")).to_contain_text("Damaged goods are replaced")


def test_which_runs_were_dear_or_slow(overview, demo):
    go(overview, "Runs")
    overview.get_by_text("More filters").click()
    overview.get_by_label("Cost from").fill("$0.02")
    overview.get_by_label("Duration from").fill("3s")
    for label, typed, suggested in [
        ("Environment", "prod", "production"),
        ("Prompt version", "3", "v3"),
        ("Metadata key", "pla", "plan"),
        ("Metadata value", "pr", "pro"),
        ("Span attribute key", "http.ro", "http.route"),
        ("Span attribute value", "chat", "/api/chat"),
    ]:
        field = overview.get_by_label(label)
        field.fill(typed)
        option = overview.locator(f"#suggested-{field.get_attribute('name')} option").first
        expect(option).to_have_attribute("value", suggested)
        field.fill(suggested)
    overview.get_by_role("button", name="Filter", exact=True).click()
    filters = "min_cost_usd=0.02&min_duration_ms=3000&environment=production&prompt_version=v3&metadata.plan=pro"
    runs = demo.get(f"/api/v1/stats?last=30d&{filters}")["totals"]["runs"]
    assert 0 < runs < 200
    expect(overview.locator(".figure dd").first).to_have_text(str(runs))
    expect(overview.locator(".chip")).to_have_count(6)


def test_where_did_this_long_run_spend(overview):
    go(overview, "Runs")
    overview.get_by_role("link", name="catalogue_audit").click()
    assert (
        overview.locator(".waterfall").bounding_box()["width"] == overview.locator(".figures").bounding_box()["width"]
    )
    overview.locator("#spending a").first.click()
    expect(overview.locator("#panel .facts")).to_contain_text(re.compile(r"claude-sonnet-4-5.*48,000 in"))
    expect(overview.locator("#panel .earlier > summary")).to_have_text("72 repeated messages")
    expect(overview.locator("#panel .message:visible")).to_have_count(3)


def test_the_waterfall_hides_folds_sums_and_jumps(overview, demo):
    (run,) = demo.get("/api/v1/runs?agent_name=catalogue_audit")["runs"]
    overview.goto(f"/runs/{run['run_id']}")
    rows = overview.locator("#rows .span:visible")
    expect(rows).to_have_count(121)
    go(overview, "Show 180 framework spans")
    overview.get_by_role("button", name="Fold all").click()
    expect(rows).to_have_count(61)
    expect(rows.filter(has_text="step 37").locator(".sum").last).to_have_text("$0.1608")
    for page_number, shown in [(22, 65), (53, 69), (22, 69)]:
        go(overview, "Next error")
        expect(overview.locator("#panel .notice")).to_have_text(f"Page {page_number} answered 502")
        expect(overview.locator("#rows [aria-current]")).to_be_in_viewport()
        expect(rows).to_have_count(shown)
    overview.keyboard.press("Escape")
    expect(overview.locator("#panel")).to_be_hidden()


def test_did_the_new_prompt_help(overview):
    go(overview, "Compare")
    expect(overview.get_by_label("Value B")).to_have_value("v4")
    expect(overview.locator("tr", has_text="Median duration").locator(".better")).to_contain_text("better, −")
    expect(overview.locator("tr", has_text="Output tokens per run")).to_contain_text("lower, −")
    expect(overview.locator("tr", has_text="Score rating, mean")).to_contain_text("no clear difference")
    go(overview, "Compare a run of each")
    expect(overview.locator("details", has_text="System prompt").locator("ins")).to_contain_text(["three sentences"])


def test_any_two_runs_are_compared_and_each_finding_is_shown(overview):
    for finding, words in [
        ("repeated_tool", "check_stock was called 3 times with the same arguments"),
        ("cut_off", "cut off at its length limit"),
        ("retried", "failed and was retried"),
        ("cache_miss", "no cache hit, which cost up to $0.01"),
    ]:
        overview.goto(f"/runs?finding={finding}&has_errors={finding == 'retried'}")
        overview.locator("a.row").first.click()
        expect(overview.locator(".notice.found", has_text=words)).to_be_visible()
    overview.goto("/runs")
    for row in [0, 1]:
        overview.get_by_label("Compare this run").nth(row).check()
    overview.get_by_role("button", name="Compare runs").click()
    expect(overview.get_by_role("heading", name="Two runs")).to_be_visible()


@pytest.mark.parametrize(("scheme", "width"), [("light", 1280), ("dark", 375)])
def test_every_page_is_accessible_fits_and_names_its_site(open_page, server, demo, scheme, width):
    page = open_page(color_scheme=scheme, viewport={"width": width, "height": 800})
    page.goto(server.cli("open", "--site", "demo")["url"])
    sections = page.locator(".side nav a")
    for section in sections.all():
        expect(section).to_be_in_viewport(ratio=1)
    run, other = demo.get("/api/v1/runs?status=error&agent_name=support_chat&limit=2")["runs"]
    paths = sections.evaluate_all("all => all.map(link => link.getAttribute('href'))") + [
        "/runs?last=7d&finding=retried",
        f"/runs/{run['run_id']}?span={run['error_span_id']}",
        f"/diff?run={run['run_id']}&run={other['run_id']}",
        f"/errors?error={demo.get('/api/v1/errors')['errors'][0]['id']}",
        "/tools?tool_name=check_stock",
        f"/conversations/{run['conversation_id']}",
        f"/users/{run['distinct_id']}",
        "/groups/company/alpine-club",
        "/experiments/pricing-page",
        f"/sessions/{demo.get('/api/v1/events?name=signup')['events'][0]['session_id']}",
        "/analyze?q=funnel signup -> run:* | by source",
        "/analyze?q=retention signup",
        "/analyze?q=paths from page:/",
    ]
    unnamed = """site => [...document.querySelectorAll('a[href], form:not([action="/logout"])')]
        .filter(one => !one.outerHTML.includes(site) && !one.matches('[href^="#"], [href*="site_id="]'))
        .map(one => one.outerHTML)"""
    for path in paths:
        page.goto(path)
        assert page.locator("html").evaluate("html => html.scrollWidth") == width, path
        assert page.evaluate(unnamed, demo.id) == [], path
        assert serious_violations(page) == [], path
    page.goto("/setup")
    expect(page.locator(".finding", has_text="Traces with no AI span: 40")).to_contain_text("experimental_telemetry")
    page.goto("/runs")
    expect(page.locator(".non-ai")).to_contain_text("40 traces without AI spans")
    page.goto("/runs?q=bent&status=ok&has_errors=false")
    assert page.locator(".question").first.bounding_box()["width"] > 200
