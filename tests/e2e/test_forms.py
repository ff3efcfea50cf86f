"""No page loses what was typed, and no form takes effect twice."""

import pytest
from pages import send_run, shortcuts, sign_in
from playwright.sync_api import expect


@pytest.fixture
def page(open_page, server, site):
    page = open_page(refusals=True)
    page.goto(server.cli("open", "--site", site.id)["url"])
    return page


def verdicts(site, run_id):
    return sorted((score["label"], score["comment"]) for score in site.get(f"/api/v1/runs/{run_id}")["scores"])


def test_a_review_saves_only_what_was_changed_and_keeps_its_comment(server, site, page, open_page):
    server.cli("site", "set", "--site", site.id, "--drop-content", "true")
    for run_id in ["older", "newer"]:
        send_run(site, run_id, input="A secret")
    stale = page.context.new_page()
    for tab in [stale, page]:
        tab.goto(f"/runs/newer?site_id={site.id}")
    expect(page.locator("#summary")).to_contain_text("This site does not keep messages.")
    page.get_by_label("Comment").fill("Too curt")
    page.keyboard.press("Escape")
    # The second key comes before the first one's request has left.
    page.evaluate("for (const key of 'gn') document.dispatchEvent(new KeyboardEvent('keydown', {key}))")
    expect(page).to_have_url(f"/runs/older?site_id={site.id}")
    shortcuts(stale).press("n")
    expect(stale).to_have_url(f"/runs/older?site_id={site.id}")
    assert verdicts(site, "newer") == [("good", "Too curt")]

    shortcuts(page).type("bcNo good number", delay=40)
    page.keyboard.press("Enter")
    expect(page.locator(".feedback")).to_contain_text("No good number")
    assert verdicts(site, "older") == [("bad", "No good number")]

    page.goto(f"/runs/newer?site_id={site.id}")
    expect(page.locator(".feedback")).to_contain_text("by you")
    other = open_page()
    key = site.read_key = server.cli("key", "create", "second", "--type", "server", "--site", site.id)["key"]
    sign_in(other, site)
    other.goto("/runs/newer")
    expect(other.locator(".feedback")).to_contain_text("by a reviewer with another key")
    other.get_by_label("Comment").fill("I have no verdict")
    other.keyboard.press("Enter")
    expect(other.locator(".feedback", has_text="I have no verdict")).to_be_visible()
    query = {"q": "runs | where score.quality = good | count", "format": "json"}
    assert site.post("/query", query, key).json()["rows"] == [{"count": 1}]


def test_a_form_takes_effect_once_and_comes_back_if_it_is_refused(server, site, page):
    page.goto(f"/setup?site_id={site.id}")
    for label, button in [("Name of a new site", "Make site"), ("Name of a new key", "Make key")]:
        page.get_by_label(label).fill(f"Once for {site.id[-8:]}")
        with page.expect_request(lambda request: request.method == "POST") as sent:
            page.get_by_role("button", name=button).click()
        expect(page.get_by_role("status")).to_contain_text("shown this once")
        page.reload()
        headers = {"Content-Type": "application/x-www-form-urlencoded"}
        assert page.request.post(sent.value.url, data=sent.value.post_data, headers=headers).status == 409
    page.reload()
    expect(page.locator("td", has_text=f"Once for {site.id[-8:]}")).to_have_count(2)

    for label, typed in [("Model", "ours"), ("Input", "2,50"), ("Output", "ten")]:
        page.get_by_label(label, exact=True).fill(typed)
    page.get_by_role("button", name="Set price").click()
    expect(page.locator("#prices .problem")).to_contain_text("“Output” must be dollars")
    expect(page.get_by_label("Output", exact=True)).to_be_focused()
    page.get_by_label("Output", exact=True).fill("10")
    page.keyboard.press("Enter")
    expect(page.locator("#prices tbody")).to_contain_text("ours2.510")

    for label, typed in [("Model", "ours"), ("Input", "3"), ("Output", "10")]:
        page.get_by_label(label, exact=True).fill(typed)
    page.keyboard.press("Enter")
    expect(page.locator("#prices tbody")).to_contain_text("ours310")
    page.goto("/audit")
    expect(page.locator("tbody tr").first).to_contain_text("2.5, output_mtok 10.0 → model ours, input_mtok 3.0")


def test_a_slip_in_a_filter_or_the_builder_is_shown_at_its_field(site, page):
    send_run(site, "slow", [{"model": "m", "cost_usd": 0.06}], duration_ms=6000, input="Hello")
    send_run(site, "quick", duration_ms=10)
    page.goto(f"/runs?from=2090-01-01&to=2020-01-01&site_id={site.id}")
    expect(page.locator("tbody tr")).to_have_count(2)
    page.get_by_text("More filters").click()
    for label, typed in [
        ("Cost from", "0,05"),
        ("Duration from", "a while"),
        ("Metadata key", "plan"),
        ("Model", "m "),
    ]:
        page.get_by_label(label, exact=True).fill(typed)
    for label, words, mended in [("Metadata value", "is needed too", None), ("Duration from", "must be", "5 sec")]:
        page.keyboard.press("Enter")
        expect(page.locator("label", has_text=label).get_by_role("alert")).to_contain_text(f"“{label}” {words}")
        expect(page.get_by_label("Cost from")).to_have_value("0,05")
        page.get_by_label(label if mended else "Metadata key").fill(mended or "")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_contain_text(["Hello"])
    expect(page.locator("tbody tr")).to_have_count(1)

    page.goto(f"/analyze?q=runs | count&site_id={site.id}")
    for label, typed in [("Range", "7d"), ("By", "agnet"), ("Where", "status = ok")]:
        page.get_by_label(label, exact=True).fill(typed)
    page.keyboard.press("Enter")
    expect(page.get_by_label("By", exact=True)).to_have_attribute("aria-invalid", "true")
    expect(page.get_by_role("alert")).to_contain_text("agnet")
    page.get_by_label("By", exact=True).fill("agent")
    page.keyboard.press("Enter")
    expect(page.get_by_label("Query")).to_have_value("runs | last 7d | where status = ok | count by agent")


def test_a_form_whose_session_has_ended_is_found_again_after_signing_in(server, site, page):
    send_run(site, "judged")
    page.goto(f"/runs/judged?site_id={site.id}")
    page.context.clear_cookies(name="spanloom_session")
    page.get_by_label("Comment").fill("A long thought")
    page.keyboard.press("Enter")
    page.get_by_label("Read key or admin key").fill((server.folder / "admin.key").read_text())
    page.keyboard.press("Enter")
    expect(page.get_by_label("Comment")).to_have_value("A long thought")
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".feedback")).to_contain_text("A long thought")

    page.goto("/?site_id=nowhere")
    page.get_by_role("link", name="Back to the overview").click()
    expect(page.locator(".side")).to_be_visible()
