"""The browser script on a page of another origin, from an ad to a sale."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote

import pytest
import requests
from pages import launch, sign_in
from playwright.sync_api import expect

# A headless browser says so, and is taken for a bot.
PERSON = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0.0.0 Safari/537.36"
PAGE = """<!doctype html><title>Shop</title>
<script src="{url}/spanloom.js" data-site="{site}" {options}></script>
<input aria-label="Email" id="email">
<button id="join" onclick="spanloom.identify('ada', {{plan: 'free'}}); spanloom.track('signup')">Sign up</button>
<button onclick="fetch('/ask', {{method: 'POST', body: JSON.stringify(spanloom.ids())}})">Ask</button>
<button id="echo" onclick="const typed = email.value; email.value = '';
  this.textContent = 'Mail ' + typed.toUpperCase(); throw Error('no such ' + encodeURIComponent(typed))">Echo</button>
<button data-spanloom-ignore>Private</button>
"""


class Shop(BaseHTTPRequestHandler):
    def do_GET(self):
        site, page = self.server.site, '<a href="{}/landing?gclid=abc123&utm_campaign=spring&token=s3cret">Ad</a>'
        if self.path == "/search":
            self.answer(page.format(self.server.url))
        else:
            self.answer(PAGE.format(url=site.url, site=site.id, options=self.server.options))

    def do_POST(self):
        ids = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        run = {
            "run_id": "asked",
            "agent_name": "support_chat",
            "input": "Which tent?",
            "distinct_id": ids["distinct_id"],
        }
        run["metadata"] = {"session_id": ids["session_id"]}
        self.server.site.post("/api/sdk/runs/ingest", {"run": run, "spans": [{"model": "m", "cost_usd": 1.25}]})
        self.answer("")

    def answer(self, text):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def shop(site):
    with ThreadingHTTPServer(("127.0.0.1", 0), Shop) as shop:
        shop.site, shop.options, shop.url = site, "", f"http://127.0.0.1:{shop.server_port}"
        threading.Thread(target=shop.serve_forever).start()
        yield shop
        shop.shutdown()


@pytest.fixture
def visit(browser, shop):
    # A context's own user agent does not reach the beacon of a page that is left.
    own = launch(browser.browser_type, f"--user-agent={PERSON}")
    yield lambda **options: own.new_context(base_url=shop.url, **options).new_page()
    own.close()


def names(site, query=""):
    return [event["name"] for event in reversed(site.get(f"/api/v1/events?{query}")["events"])]


def stored(server, site):
    names = ["product_events", "changes"]
    tables = [f"SELECT toString(tuple(*)) FROM {name} WHERE site_id = '{site.id}'" for name in names]
    tables += [f"SELECT distinct_id FROM {name} WHERE site_id = '{site.id}'" for name in ["spans", "runs"]]
    return json.dumps(server.cli("sql", " UNION ALL ".join(tables)))


def test_from_an_ad_to_a_sale_and_back_to_nothing(server, site, shop, visit, page):
    script = requests.get(f"{site.url}/spanloom.js")
    assert script.headers["Content-Encoding"] == "gzip" and int(script.headers["Content-Length"]) < 5000
    server.cli("site", "set", "--site", site.id, "--allowed-origins", shop.url)
    visitor = visit()
    visitor.goto("/search")
    visitor.get_by_role("link", name="Ad").click()
    visitor.wait_for_function("window.spanloom")
    visitor.evaluate("history.pushState({}, '', '/pricing?coupon=s3cret')")
    visitor.get_by_role("button", name="Sign up").click()
    visitor.evaluate("spanloom.group('company', 'acme')")
    with visitor.expect_response("**/ask"):
        visitor.get_by_role("button", name="Ask").click()
    visitor.evaluate("spanloom.track('left'); location.href = 'about:blank'")
    events = [{"name": name} for name in ["left", "signup"]] + [{"page": "/pricing"}, {"page": "/landing"}]
    site.shows("/api/v1/events?distinct_id=ada&source=google&medium=paid&campaign=spring", {"events": events})

    key = server.cli("key", "create", "sales", "--type", "client", "--site", site.id)["key"]
    sale = {"api_version": "1.0", "event": {"id": "1", "type": "INITIAL_PURCHASE", "app_user_id": "ada", "price": 9.99}}
    assert requests.post(f"{site.url}/webhooks/revenuecat", json=sale, headers={"Authorization": f"Bearer {key}"}).ok
    site.shows("/api/v1/groups/company/acme", {"totals": {"revenue_usd": 9.99, "margin_usd": 8.74}})

    sign_in(page, site)
    page.get_by_role("link", name="Analyze").click()
    page.get_by_role("link", name="Funnel").click()
    page.get_by_label("Add a step").fill("subscription_started")
    page.get_by_role("button", name="Show").click()
    expect(page.get_by_label("Step 3")).to_be_visible()
    page.get_by_label("By", exact=True).fill("source")
    page.get_by_role("button", name="Show").click()
    funnel = "funnel signup -> run:support_chat -> subscription_started | last 90d | by source"
    expect(page.get_by_label("Query")).to_have_value(funnel)
    steps = ["google signup 1 100% – – open", "run:support_chat 1 100% 100%", "subscription_started 1 100% 100%"]
    expect(page.locator(".funnel tbody tr")).to_contain_text(steps, use_inner_text=True)
    page.get_by_role("link", name="Revenue").click()
    expect(page.locator("#by-touch tbody tr")).to_have_text(["google 1 1 $9.99 $1.25 $8.74"], use_inner_text=True)
    page.goto("/users/ada")
    for words in ["First touch google / paid spring", "Revenue $9.99", "Margin $8.74", "Which tent?"]:
        expect(page.locator("main")).to_contain_text(words, use_inner_text=True)
    page.get_by_role("link", name="signup").click()
    timeline = ["page_view /landing", "page_view /pricing", "signup", "support_chat Which tent?", "left"]
    expect(page.locator(".timeline .what")).to_contain_text(timeline)

    held = stored(server, site)
    assert "spring" in held and not any(secret in held for secret in ["s3cret", "abc123", "127.0.0.1"])
    server.cli("forget", "ada", "--site", site.id, "--yes")
    assert stored(server, site) == "[]"
    for path, words in [(f"/analyze?q={quote(funnel)}", "Nothing matches"), ("/revenue", "Nobody was active")]:
        page.goto(path)
        expect(page.locator("main")).to_contain_text(words)


def test_consent_and_the_browser_s_own_signals_are_kept_to(site, shop, visit):
    for signal in ["doNotTrack', {value: '1'}", "globalPrivacyControl', {value: true}"]:
        refusing = visit()
        refusing.add_init_script(f"Object.defineProperty(navigator, '{signal})")
        refusing.goto("/")
        calls = "spanloom.consent(true), spanloom.identify('x'), spanloom.track('refused'), await spanloom.flush()"
        assert refusing.evaluate(f"async () => ({calls}, [spanloom.ids(), localStorage.length])") == [{}, 0]
    shop.options = 'data-consent="required"'
    visitor = visit()
    visitor.goto("/")
    assert visitor.evaluate("async () => (spanloom.track('early'), await spanloom.flush(), localStorage.length)") == 0
    assert names(site) == []
    other_tab = visitor.context.new_page()
    other_tab.goto("/")
    device = other_tab.evaluate("spanloom.consent(true), spanloom.ids().device_id")
    site.shows(f"/api/v1/events?device_id={device}", {"events": [{}, {"name": "early"}, {"name": "page_view"}]})
    visitor.evaluate("spanloom.track('withdrawn'), spanloom.consent(false)")
    visitor.reload()
    assert visitor.evaluate("async () => (await spanloom.flush(), Object.values(localStorage))") == [
        '{"consent":false}'
    ]
    assert names(site) == ["page_view", "early", "page_view"]


def test_clicks_errors_retries_resets_and_bots(server, site, shop, visit):
    shop.options = "data-clicks data-errors"
    visitor = visit()
    visitor.route("**/api/v1/events*", lambda route: route.fulfill(status=503), times=1)
    with visitor.expect_response(lambda response: response.status == 503):
        visitor.goto("/")
    visitor.get_by_label("Email").fill("typed@example.com")
    for button in ["#echo", "#echo", "[data-spanloom-ignore]", "#join"]:
        visitor.locator(button).click()
    before = visitor.evaluate("spanloom.ids()")
    after = visitor.evaluate("spanloom.reset(), spanloom.track('signed_out'), spanloom.ids()")
    assert before["distinct_id"] == "ada" and not set(before.values()) & set(after.values())
    site.shows("/api/v1/events?name=signed_out", {"events": [{"distinct_id": after["device_id"]}]})
    site.shows("/api/v1/users/ada", {"totals": {"events": 7}})
    clicks = site.get("/api/v1/events?name=click")["events"]
    assert [click["properties"]["text"] for click in clicks] == ["Sign up", "Mail …", "Echo"]
    errors = site.get("/api/v1/events?level=error")["events"]
    assert errors[-1]["properties"]["message"] == "Uncaught Error: no such …"
    assert "typed" not in stored(server, site).lower()
    visitor.evaluate("for (let n = 0; n < 600; n++) spanloom.track('tick')")
    site.shows(f"/api/v1/users/{after['device_id']}", {"totals": {"events": 601}})

    bot = visit(user_agent=PERSON.replace("Chrome", "HeadlessChrome"))
    bot.goto("/crawled")
    site.shows("/api/v1/events?bots=only", {"events": [{"page": "/crawled"}]})
    assert names(site, "page=/crawled") == []


def test_a_campaign_in_a_route_and_a_sign_in_without_a_user(site, visit):
    visitor = visit()
    visitor.goto("/#/pricing?utm_source=news&utm_campaign=spring")
    visitor.evaluate("for (const id of [{}, 'undefined', spanloom.ids().device_id, 'ada']) spanloom.identify(id)")
    visitor.evaluate("spanloom.flush()")
    site.shows("/api/v1/events?distinct_id=ada", {"events": [{"page": "/#/pricing", "campaign": "spring"}]})
    site.shows("/api/v1/users", {"total": 1})
