"""Signing in by mailed codes, on two collectors that share a database."""

import json
import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests
from conftest import ROOT, Server, Site, has
from mail import Mailbox
from pages import send_run
from playwright.sync_api import expect

ADMIN_KEY = "the-admin-key-of-both"
HOSTILE = 'Ünï <img src=x onerror=alert(1)>\r\nBcc: thief@x.test\r\n\r\n.\r\nQUIT "'


@pytest.fixture(scope="module")
def mailbox(tmp_path_factory):
    mailbox = Mailbox(tmp_path_factory.mktemp("mail"))
    yield mailbox
    mailbox.stop()


def start(folder, mailbox, *options, smtp_url=None):
    smtp_url = smtp_url or f"smtp://127.0.0.1:{mailbox.port}"
    mail = ["--smtp-url", smtp_url, "--mail-from", "Spanloom <spanloom@x.test>"]
    return Server(folder, *mail, "--admin-key", ADMIN_KEY, *options, SSL_CERT_FILE=mailbox.certificate)


def beside(server, folder, mailbox, **options):
    """Another collector, which is also open to a domain."""
    database = (server.folder / "clickhouse.url").read_text()
    sign_up = ["--sign-up-domains", "Open.test", "--public-url", "http://localhost"]
    return start(folder, mailbox, "--clickhouse-url", database, *sign_up, **options)


@pytest.fixture(scope="module")
def server(tmp_path_factory, mailbox):
    server = start(tmp_path_factory.mktemp("data"), mailbox)
    yield server
    server.stop()


@pytest.fixture(scope="module")
def other(tmp_path_factory, server, mailbox):
    other = beside(server, tmp_path_factory.mktemp("data"), mailbox)
    yield other
    other.stop()


def post(server, path, key="", **body):
    return requests.post(server.url + path, json=body, headers={"Authorization": f"Bearer {key}"} if key else {})


def send_code(server, address):
    return post(server, "/v1/auth/send-code", email=address)


def verify(server, address, code):
    return post(server, "/v1/auth/verify-code", email=address, code=code)


def new_team(server, name):
    return post(server, "/v1/teams", ADMIN_KEY, name=name).json()["id"]


def invite(server, team, address, role="member"):
    invited = post(server, f"/v1/teams/{team}/invitations", ADMIN_KEY, email=address, role=role)
    assert invited.status_code == 201 and "url" not in invited.json(), invited.text


def join(server, mailbox, team, address, role="member"):
    invite(server, team, address, role)
    token = mailbox.link(address).split("=")[1]
    send_code(server, address)
    signed_in = verify(server, address, mailbox.code(address)).json()
    assert post(server, "/v1/invites/accept", signed_in["token"], token=token).json()["role"] == role


def test_an_owner_invites_a_colleague_who_signs_in_sees_one_team_and_is_removed(server, other, mailbox, open_page):
    team = new_team(server, HOSTILE)
    ours, theirs = (
        Site(server, post(server, "/api/v1/sites", ADMIN_KEY, name=name, team_id=owner).json())
        for name, owner in [("Our shop", team), ("Their shop", new_team(server, "Others"))]
    )
    send_run(ours, "ours", input="Where is my tent?")
    invite(server, team, "olga@x.test", "owner")
    letter = mailbox.take("olga@x.test")
    assert letter.is_encrypted and letter.get_content_type() == "text/plain" and letter["Bcc"] is None
    assert letter["Subject"].startswith("Join Ünï <img src=x onerror=alert(1)>  Bcc: thief@x.test")

    # The owner leaves the link aside, and finds the invitation after signing in.
    owner = open_page()
    owner.goto("/")
    owner.get_by_label("Email").fill("Olga@X.test")
    owner.keyboard.press("Enter")
    owner.get_by_label("Code").fill(mailbox.code("olga@x.test"))
    owner.keyboard.press("Enter")
    owner.get_by_role("button", name="Join").click()
    owner.get_by_role("link", name="Members").click()
    owner.get_by_label("A colleague's email").fill("carl@x.test")
    owner.get_by_role("button", name="Invite").click()
    expect(owner.get_by_role("status")).to_contain_text("on its way to carl@x.test")

    colleague = open_page()
    colleague.goto(mailbox.link("carl@x.test"))
    expect(colleague.locator("main")).to_contain_text("Olga invites carl@x.test")
    colleague.get_by_role("button", name="Send me a code").click()
    colleague.get_by_label("Code").fill(mailbox.code("carl@x.test"))
    colleague.keyboard.press("Enter")
    colleague.get_by_role("link", name="Runs", exact=True).click()
    expect(colleague.locator("tbody tr")).to_contain_text(["Where is my tent?"])
    colleague.get_by_role("link", name="Set-up").click()
    expect(colleague.locator("#keys")).to_contain_text("First read key")
    assert "Their shop" not in colleague.content() and "Audit log" not in colleague.content()
    expect(colleague.get_by_role("button", name="Make key")).to_have_count(0)
    form = {"action": "create_key", "name": "k", "form_token": colleague.locator("[name=form_token]").input_value()}
    assert colleague.request.post(f"/setup?site_id={ours.id}", form=form).status == 403
    assert colleague.request.get(f"/runs?site_id={theirs.id}").status == 404

    def status_through(collector):
        return colleague.request.get(f"{collector.url}/runs?site_id={ours.id}").status

    colleague.get_by_role("link", name="Members").click()
    expect(colleague.get_by_role("button", name="Invite")).to_have_count(0)
    assert status_through(other) == 200
    owner.get_by_role("link", name="Members").click()
    owner.evaluate("window.confirm = () => true")
    owner.get_by_role("row", name="carl@x.test").get_by_role("button", name="Remove").click()
    expect(owner.locator("#members")).not_to_contain_text("carl@x.test")
    assert status_through(server) == 404
    time.sleep(5)
    assert status_through(other) == 404
    colleague.goto("/")
    expect(colleague.locator("main")).to_contain_text("You are in no team")

    owner.get_by_role("link", name="Audit log").click()
    expect(owner.locator("tbody tr:first-child td")).to_contain_text(["olga@x.test", "removed the member carl@x.test"])
    send_code(other, "olga@x.test")
    elsewhere = verify(other, "olga@x.test", mailbox.code("olga@x.test")).json()
    owner.goto("/account")
    owner.get_by_role("button", name="End all others").click()
    expect(owner.locator("#sign-ins tbody tr")).to_have_count(1)
    assert post(other, "/v1/teams", elsewhere["token"], name="t").status_code == 401
    assert mailbox.letters == []


def test_the_limits_hold_across_collectors_and_tell_nothing(server, other, mailbox):
    team, both = new_team(server, "Limits"), [server, other]
    for address in ["known@x.test", "guessed@x.test", "late@x.test"]:
        invite(server, team, address)
        mailbox.take(address)

    def answers(address):
        replies = [send_code(both[turn % 2], address.upper() if turn % 3 else address) for turn in range(21)]
        replies.append(verify(server, address, "000000"))
        return [(reply.status_code, reply.text, sorted(reply.headers)) for reply in replies]

    known = answers("known@x.test")
    assert [status for status, *_ in known] == [200] * 20 + [429, 401] and answers("stranger@x.test") == known
    codes = [mailbox.code("known@x.test") for _ in range(20)]
    assert mailbox.letters == []

    # An earlier code still works, and only once.
    assert [verify(collector, "known@x.test", codes[0]).status_code for collector in both] == [201, 401]
    with ThreadPoolExecutor(8) as pool:
        statuses = pool.map(lambda turn: verify(both[turn % 2], "known@x.test", codes[1]).status_code, range(8))
        assert sorted(statuses)[1:] == [401] * 7
        statuses = list(pool.map(lambda turn: send_code(both[turn % 2], "flood@x.test").status_code, range(28)))
        assert 0 < statuses.count(200) <= 20 and set(statuses) == {200, 429}

    for wrong_guesses, status in [(4, 201), (5, 401)]:
        send_code(server, "guessed@x.test")
        codes.append(mailbox.code("guessed@x.test"))
        for turn in range(wrong_guesses):
            assert verify(both[turn % 2], "guessed@x.test", f"00000{turn}").status_code == 401
        assert verify(other, "guessed@x.test", codes[-1]).status_code == status

    send_code(server, "late@x.test")
    codes.append(mailbox.code("late@x.test"))
    database, name = (server.folder / "clickhouse.url").read_text().rsplit("/", 1)
    # Every code becomes ten minutes older.
    drop = "ALTER TABLE attempts DELETE WHERE NOT endsWith(id, 'x') SETTINGS mutations_sync = 1"
    copy = "INSERT INTO attempts SELECT subject, id || 'x', kind, about, time - 601 FROM attempts WHERE kind = 'sent'"
    for statement in [copy, drop]:
        requests.post(database, params={"database": name}, data=statement).raise_for_status()
    assert verify(server, "late@x.test", codes[-1]).status_code == 401
    assert not any(code in collector.log.read_text() for code in codes for collector in both)


def test_a_stranger_cannot_lock_a_member_out(server, mailbox):
    invite(server, new_team(server, "Locked"), "lou@x.test")
    mailbox.take("lou@x.test")
    statuses = [send_code(server, "lou@x.test").status_code for _ in range(21)]
    assert statuses == [200] * 20 + [429]
    assert {verify(server, "lou@x.test", f"00000{turn}").status_code for turn in range(6)} == {401}

    text = [mailbox.take("lou@x.test") for _ in range(20)][-1].get_content()
    digits, long = re.search(r"\b\d{6}\b", text)[0], re.search(r"\b[0-9a-f]{24}\b", text)[0]
    page = requests.post(f"{server.url}/login/code", data={"email": "lou@x.test"})
    assert page.status_code == 429 and "latest mail" in page.text and 'name="code"' in page.text
    assert [verify(server, "lou@x.test", code).status_code for code in [digits, long, long]] == [401, 201, 401]


def test_an_open_domain_signs_up_with_a_team_of_its_own(other, mailbox):
    for address in ["eve@sub.open.test", "eve@open.test.x.test", "dana@open.test"]:
        assert send_code(other, address).status_code == 200
    reply = verify(other, "dana@open.test", mailbox.code("dana@open.test"))
    expected = {"user": {"name": "Dana"}, "teams": [{"name": "Dana's Team", "role": "owner"}], "is_new_user": True}
    assert reply.status_code == 201 and has(reply.json(), expected) and mailbox.letters == []
    assert requests.get(f"{other.url}/api/v1/sites", cookies=reply.cookies).json() == {"sites": []}


def test_owlmetry_s_command_line_gets_the_answers_that_it_needs(server, mailbox):
    address, teams = "ada@example.com", [new_team(server, name) for name in ["One", "Two"]]
    lines = (ROOT / "tests/fixtures/sdk/owlmetry-cli-0.3.7.jsonl").read_text().splitlines()
    filled = {"11111111-1111-4111-8111-111111111111": teams[1]}

    def replay(index):
        line = lines[index]
        for recorded, ours in filled.items():
            line = line.replace(recorded, ours)
        sent = json.loads(line)
        reply = requests.request(sent["method"], server.url + sent["path"], headers=sent["headers"], json=sent["body"])
        assert reply.status_code == sent["stub_status"], reply.text
        return reply.json()

    def new_code():
        assert replay(0) == {"message": "Verification code sent"}
        filled['"123456"'] = f'"{mailbox.code(address)}"'

    join(server, mailbox, teams[0], address)
    new_code()
    made = replay(1)
    filled["owl_agent_example"] = made["api_key"]
    reading = ["events:read", "metrics:read", "apps:read"]
    assert has(made["team"], {"id": teams[0], "name": "One"}) and made["team"]["slug"].startswith("one-")
    assert has(replay(2), {"type": "api_key", "key_type": "agent", "team": made["team"], "permissions": reading})

    join(server, mailbox, teams[1], address, "admin")
    new_code()
    refusal = replay(3)
    assert has(
        refusal, {"error": "Multiple teams found. Specify team_id.", "teams": [{"role": "member"}, {"name": "Two"}]}
    )
    filled["owl_agent_example"] = replay(4)["api_key"]
    assert has(replay(9)["audit_logs"][0], {"resource_type": "api_key", "actor_name": address})


def test_our_own_command_gets_a_key(server, mailbox, tmp_path):
    team = new_team(server, "Terminal")
    post(server, "/api/v1/sites", ADMIN_KEY, name="Only site", team_id=team)
    join(server, mailbox, team, "tim@x.test")
    elsewhere = ["--url", server.url, "--data-dir", tmp_path]
    command = [server.binary, "login", "tim@x.test", *elsewhere]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as login:
        key = login.communicate(mailbox.code("tim@x.test") + "\n", timeout=30)[0].strip()
    listed = subprocess.check_output([server.binary, "site", "list", "--json", "--key", key, *elsewhere])
    assert has(json.loads(listed), {"sites": [{"name": "Only site"}]})
    subprocess.check_call([server.binary, "runs", "--key", key, *elsewhere])


@pytest.mark.parametrize(("option", "status"), [("", 200), ("?tls=required", 503)])
def test_a_server_s_own_certificate_does_unless_encryption_is_required(server, tmp_path, mailbox, option, status):
    own = Mailbox(tmp_path)
    # The collector trusts only the other mailbox's authority.
    collector = beside(server, tmp_path, mailbox, smtp_url=f"smtp://127.0.0.1:{own.port}{option}")
    try:
        assert send_code(collector, "postfix@open.test").status_code == status
        assert status == 503 or own.take("postfix@open.test").is_encrypted
    finally:
        collector.stop()
        own.stop()


@pytest.mark.parametrize(
    ("tls", "url", "is_sent"),
    [
        ("implicit", "smtps://me:p%40ss@127.0.0.1:{}", True),
        (None, "smtp://127.0.0.1:{}", True),
        (None, "smtp://127.0.0.1:{}?tls=required", False),
        ("starttls", "smtp://me:wrong-word@127.0.0.1:{}", False),
    ],
)
def test_the_mail_server_is_reached_as_its_url_says(server, tmp_path, tls, url, is_sent):
    own = Mailbox(tmp_path, tls, password="p@ss")
    collector = beside(server, tmp_path, own, smtp_url=url.format(own.port))
    try:
        reply = send_code(collector, f"{tls}@open.test")
        assert reply.status_code == (200 if is_sent else 503), reply.text
        if is_sent:
            letter = own.take(f"{tls}@open.test".lower())
            assert (letter.is_encrypted, letter.is_logged_in) == (bool(tls), bool(tls))
        else:
            assert "the mail server does not work" in collector.log.read_text()
            assert "wrong-word" not in collector.log.read_text() + reply.text
    finally:
        collector.stop()
        own.stop()
