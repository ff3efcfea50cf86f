"""A real SMTP server on loopback, with a certificate that only the collector under test is told to trust."""

import email
import email.policy
import re
import ssl
import time

import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from ports import free_port


class Mailbox:
    """`tls` is "starttls", "implicit" or None."""

    def __init__(self, folder, tls="starttls", password=None):
        self.letters, authority = [], trustme.CA()
        self.certificate = str(folder / "authority.pem")
        authority.cert_pem.write_to_path(self.certificate)
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        authority.issue_cert("127.0.0.1").configure_cert(context)
        self.port = free_port()
        self.options = {"starttls": {"tls_context": context}, "implicit": {"ssl_context": context}, None: {}}[tls]
        if password:
            self.options["authenticator"] = lambda *login: AuthResult(
                success=login[-1].password == password.encode(), handled=False
            )
            self.options["auth_require_tls"] = False
        self.start()

    def start(self):
        self.controller = Controller(self, hostname="127.0.0.1", port=self.port, **self.options)
        self.controller.start()

    def stop(self):
        self.controller.stop()

    async def handle_DATA(self, server, session, envelope):
        letter = email.message_from_bytes(envelope.content, policy=email.policy.default)
        letter.recipients, letter.is_logged_in = envelope.rcpt_tos, bool(session.authenticated)
        letter.is_encrypted = server.transport.get_extra_info("ssl_object") is not None
        self.letters.append(letter)
        return "250 OK"

    def take(self, address):
        deadline = time.monotonic() + 30
        while not (found := [letter for letter in self.letters if letter.recipients == [address]]):
            assert time.monotonic() < deadline, f"no mail for {address}"
            time.sleep(0.02)
        self.letters.remove(found[0])
        return found[0]

    def code(self, address):
        return re.search(r"\b\d{6}\b", self.take(address).get_content())[0]

    def link(self, address):
        return re.search(r"http\S+", self.take(address).get_content())[0]
