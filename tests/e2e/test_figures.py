"""What the pages show is whole or says that it is not, and can be read."""

import datetime
import json

from pages import send_run, sign_in
from playwright.sync_api import expect

PHONE = {"width": 375, "height": 800}


def test_a_chart_has_all_rows_and_a_list_that_is_cut_says_so(site, page):
    today = datetime.datetime.now(datetime.UTC)
    days = [(today - datetime.timedelta(days=back)).isoformat() for back in range(29)]
    site.post("/api/v1/events", {"events": [{"name": f"e{n}", "time": day} for day in days for n in range(45)]})
    words = [str(n).translate(str.maketrans("0123456789", "abcdefghij")) for n in range(105)]
    send_run(site, "wild", [{"span_id": word, "error": f"No {word}"} for word in words])
    for user in words[:52]:
        site.post("/api/sdk/spans/append", {"model": "m", "cost_usd": 1, "distinct_id": user})
    tied = [{"name": "tied", "user_id": "ada", "time": "2026-01-05T10:00:00Z"}]
    for _ in range(100):
        site.post("/api/v1/events", {"events": tied})
    sign_in(page, site)

    page.goto("/analyze")
    expect(page.locator(".capped")).to_contain_text("first 1,000 rows")
    expect(page.locator(".plot svg a")).to_have_count(29)
    assert "others: 39" in page.locator(".plot svg a title").last.text_content()
    page.goto("/errors")
    expect(page.locator(".capped")).to_contain_text("100 of 105 groups")
    page.get_by_role("link", name="Show more").click()
    expect(page.locator("tbody tr")).to_have_count(105)
    page.goto("/revenue")
    expect(page.locator(".capped")).to_contain_text("50 of 52 people")
    page.goto("/users/ada")
    expect(page.locator(".timeline li")).to_have_count(60)
    page.get_by_role("link", name="Earlier").click()
    expect(page.locator(".timeline li")).to_have_count(40)


def test_a_link_with_dates_shows_the_same_in_another_zone(open_page, site):
    send_run(site, "late", started_at="2026-01-14T22:00:00Z", duration_ms=5)
    tokyo, lisbon = open_page(timezone_id="Asia/Tokyo"), open_page(timezone_id="Europe/Lisbon")
    for page in [tokyo, lisbon]:
        sign_in(page, site)
    tokyo.goto("/runs")
    tokyo.locator(".dates summary").click()
    tokyo.get_by_label("From", exact=True).fill("2026-01-15")
    tokyo.get_by_role("button", name="Show").click()
    expect(tokyo.locator(".dates summary")).to_contain_text("Jan 15")
    lisbon.goto(tokyo.url)
    expect(lisbon.locator("tbody tr")).to_have_count(1)
    expect(lisbon.locator(".zone")).to_have_text("Times in Asia/Tokyo")


def is_whole(locator):
    return locator.evaluate("one => one.scrollWidth <= one.clientWidth && one.scrollHeight <= one.clientHeight + 1")


def test_names_questions_and_tables_have_room(server, site, open_page):
    model, table = (
        "claude-opus-4-1-20250805",
        "|" + " Reservation |" * 6 + "\n|" + "---|" * 6 + "\n|" + " confirmed |" * 6,
    )
    site.post("/api/sdk/groups/add_group", {"userId": "..", "groupKey": "company", "groupId": "."})
    question = json.dumps([{"role": "user", "content": "Where is my order? " * 10}])
    site.post(
        "/api/sdk/runs/ingest", {"run": {"run_id": "..", "input": question, "output": table, "distinct_id": ".."}}
    )
    send_run(site, "priced", [{"model": model, "input_tokens": 1000, "output_tokens": 1}])
    server.cli("key", "create", "production-backend-frankfurt", "--site", site.id)
    page = open_page(viewport={"width": 1280, "height": 800})
    page.goto(server.cli("open", "--site", site.id)["url"])
    cells = page.locator("td a.row", has_text=model)
    expect(cells).to_have_count(2)
    assert all(is_whole(cell) for cell in cells.all())
    page.get_by_role("link", name="Set-up").click()
    assert is_whole(page.locator("#keys td", has_text="production-backend-frankfurt"))
    page.get_by_role("link", name="Runs", exact=True).click()
    row = page.locator("tbody tr", has_text="Where is my order?")
    assert row.locator(".question").bounding_box()["width"] > row.bounding_box()["width"] / 2

    page.set_viewport_size(PHONE)
    page.get_by_text("More filters").click()
    page.get_by_role("button", name="Filter", exact=True).click(timeout=3000)
    row.locator("a.row").click()
    assert page.locator(".markdown td").first.bounding_box()["height"] < 40
    page.get_by_role("link", name="..", exact=True).click()
    page.get_by_role("link", name=".", exact=True).click()
    expect(page.locator("h1")).to_have_text(".company")
    page.get_by_role("link", name="Groups", exact=True).click()
    for heading in ["Revenue", "Margin"]:
        page.locator("thead").get_by_role("link", name=heading).click()
        expect(page.locator("th[aria-sort]")).to_have_text(heading)


def test_set_up_counts_its_own_example(site, page):
    sign_in(page, site)
    site.post("/api/sdk/spans/append", {"tool": "search", "distinct_id": "user-1", "duration_ms": 120})
    expect(page.locator("#live")).to_contain_text("Tool calls without a run received: 1")
    expect(page.locator("#live")).not_to_contain_text("received: 0")


def test_an_experiment_names_its_arm_and_says_ship_only_at_its_planned_size(server, site, page):
    key = server.cli("key", "create", "backend", "--type", "server", "--site", site.id)["key"]
    for name, mde in [("small", 0.02), ("large", 0.5)]:
        plan = {"key": name, "hypothesis": "h", "targetMetric": "bought", "mde": mde, "variants": ["v3", "v4"]}
        site.post("/v1/experiments", plan, key)
    events = []
    for variant, buyers in [("v3", 40), ("v4", 180)]:
        arms = {"experiment.small": variant, "experiment.large": variant}
        for number in range(200):
            user = {"user_id": f"{variant}-{number}"}
            events.append({"name": "seen", "time": "2026-03-02", "properties": arms, **user})
            events += [{"name": "bought", "time": "2026-03-03", **user}] * (number < buyers)
    site.post("/api/v1/events", {"events": events})
    sign_in(page, site)
    for name, advice in [("small", "v4 leads"), ("large", "Ship v4")]:
        page.goto(f"/experiments/{name}")
        expect(page.locator("main")).to_contain_text(advice)
