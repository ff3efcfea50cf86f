"""Scores and images from the published clients, and judging runs in the browser."""

import json

import pytest
import requests
from conftest import ROOT
from pages import send_run, shortcuts, sign_in
from playwright.sync_api import expect

IMAGE = ROOT / "src/cli/demo/tent.png"


@pytest.mark.parametrize("client", ["python 5", "python 3", "javascript"])
def test_langfuse_works_by_a_change_of_host(server, site, run, page, client):
    key = server.cli("key", "create", "langfuse", "--type", "server", "--site", site.id)["key"]
    variables = {"LANGFUSE_BASE_URL": site.url, "LANGFUSE_PUBLIC_KEY": "any", "LANGFUSE_SECRET_KEY": key}
    if client == "javascript":
        printed = run("node", "tests/e2e/clients/langfuse_app.mjs", IMAGE, **variables)
    else:
        variables |= {"PYTHONPATH": str(ROOT / "target/e2e/langfuse-3")} if client == "python 3" else {}
        installed = run("python", "-c", "import importlib.metadata as m; print(m.version('langfuse'))", **variables)
        assert installed[0] == client[-1]
        printed = run("python", "tests/e2e/clients/langfuse_app.py", IMAGE, **variables)
        site.shows("/api/v1/runs?environment=sdk-experiment", {"runs": [{}]})
    found = json.loads(printed)
    assert "does not have prompts" in found["refusals"][0] and "does not have datasets" in found["refusals"][1]

    stored = site.shows(f"/api/v1/runs/{found['trace_id']}", {"llm_calls": 1, "scores": [{}] * 3})
    scores = {score["name"]: score for score in stored["scores"]}
    assert {name: score["value"] for name, score in scores.items()} == {"early": 0.5, "verdict": "right", "safe": True}
    assert scores["early"]["comment"] == "Before its trace" and scores["safe"]["span_id"]
    described = site.get(f"/api/public/media/{stored['input'].split('|id=')[1].split('|')[0]}")
    assert described["contentType"] == "image/png" and requests.get(described["url"]).content == IMAGE.read_bytes()

    sign_in(page, site)
    page.goto(found["url"])
    expect(page.locator("#summary")).to_contain_text("verdict right")
    assert page.locator("#summary img.sent").evaluate("image => image.decode().then(() => image.naturalWidth)") > 0


def test_pydantic_evals_scores_the_run_that_it_judges(site, run):
    run("python", "tests/e2e/clients/evals_app.py", **site.variables)
    score = {"name": "IsPolite", "value": 0, "label": "fail", "comment": "It never says please", "source": "otlp"}
    site.run_of("desk", {"scores": [score]})


def test_trodo_s_prompts_fail_with_their_cause(site, run):
    script = f"""
import trodo
trodo.init(site_id={site.id!r}, api_base={site.url!r})
try:
    trodo.get_prompt("greeting")
except Exception as error:
    print(type(error).__name__, error)
"""
    printed = run("python", "-c", script)
    assert "TypeError" not in printed and "prompt" in printed, printed


def test_a_filtered_list_is_judged_by_keyboard_and_found_again(server, site, page):
    for run_id, agent in [("first", "support"), ("other", "billing"), ("second", "support")]:
        send_run(site, run_id, agent_name=agent, input=f"The {run_id} question")
    page.goto(server.cli("open", "--site", site.id)["url"])
    page.goto(f"/runs?agent_name=support&score.quality=!*&site_id={site.id}")
    page.get_by_role("link", name="The second question").click()
    for key, button in [("g", "Good"), ("b", "Bad")]:
        shortcuts(page).press(key)
        expect(page.get_by_role("button", name=button)).to_have_attribute("aria-pressed", "true")
    shortcuts(page).type("lgibberish")
    page.keyboard.press("Escape")
    page.keyboard.type("c<b>Not an answer</b>\n")
    expect(page.locator("#summary")).to_contain_text("quality bad <b>Not an answer</b>")
    shortcuts(page).press("n")
    expect(page.locator("#summary")).to_contain_text("The first question")
    for pressed in ["true", "false"]:
        page.get_by_role("button", name="Good").click()
        expect(page.get_by_role("button", name="Good")).to_have_attribute("aria-pressed", pressed)
    page.get_by_role("button", name="Next run").click()
    expect(page.locator("tbody tr")).to_contain_text(["The first question"])

    page.get_by_role("link", name="Runs", exact=True).click()
    page.get_by_text("More filters").click()
    page.get_by_label("Score name").fill("quality")
    page.get_by_label("Score value").fill("bad")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_have_count(1)
    expect(page.locator("tbody tr")).to_contain_text("label gibberish")
    (line,) = page.request.get(page.get_by_role("link", name="JSON Lines").get_attribute("href")).text().splitlines()
    assert {score["label"] for score in json.loads(line)["scores"]} == {"bad", "gibberish"}
    page.get_by_role("link", name="Overview").click()
    page.locator(".chart", has_text="Score: quality").get_by_role("link", name="bad", exact=True).click()
    expect(page.locator("tbody tr")).to_contain_text(["The second question"])
