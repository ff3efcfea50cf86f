"""A conversation in the browser: finding one that went badly, reading it, and scoring it."""

import json

from pages import send_run, shortcuts
from playwright.sync_api import expect


def send_turn(site, conversation, number, history, answer, spans=()):
    fields = {"conversation_id": conversation, "input": json.dumps(history), "output": answer}
    send_run(site, f"{conversation}-{number}", spans, **fields)
    return [*history, {"role": "assistant", "content": answer}]


def test_a_conversation_that_went_badly_is_read_scored_and_followed(server, site, page):
    send_turn(site, "fine", 1, [{"role": "user", "content": "When do you open?"}], "At nine.")
    booking = {"span_id": "book", "kind": "tool", "name": "book", "input": "{}", "output": "Error: the flight is full"}
    history = send_turn(site, "full", 1, [{"role": "user", "content": "Book HAT7"}], "It is booked.", [booking])
    key = server.cli("key", "create", "grader", "--type", "server", "--site", site.id)["key"]
    for conversation, value in [("fine", 1), ("full", 0)]:
        site.post("/api/v1/scores", {"name": "success", "value": value, "conversation_id": conversation}, key)
    site.shows("/api/v1/conversations?score.success=*", {"total": 2})

    page.goto(server.cli("open", "--site", site.id)["url"])
    expect(page.locator(".figure", has_text="Score: success")).to_contain_text("50%")
    page.get_by_role("link", name="1 went badly").click()
    page.get_by_role("link", name="Book HAT7").click()
    expect(page.locator(".message")).to_contain_text(["Book HAT7", "book", "the flight is full", "It is booked."])

    shortcuts(page).press("b")
    expect(page.get_by_role("button", name="Bad")).to_have_attribute("aria-pressed", "true")
    site.shows("/api/v1/conversations?score.quality=bad", {"total": 1})
    page.evaluate("() => { window.confirm = () => true }")
    page.get_by_role("button", name="Delete the score success").click()
    expect(page.locator(".feedback")).to_have_text(["quality bad by you on the conversation×"])

    send_turn(site, "full", 2, [*history, {"role": "user", "content": "I have no ticket"}], "Sorry.")
    expect(page.locator(".message.user")).to_contain_text(["Book HAT7", "I have no ticket"])
