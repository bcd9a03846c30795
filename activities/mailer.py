"""E-mails notifications. All that a member is owed goes in one mail, so an outage is no flood."""

import logging
from email.message import EmailMessage
from email.utils import formatdate, make_msgid
from urllib.parse import unquote, urlsplit

import aiosmtplib

from activities.loops import repeat
from activities.transport.network import tls_context
from domain.digest import digest
from domain.errors import Unavailable
from domain.settings import Settings
from store import notifications
from store.database import Database

log = logging.getLogger(__name__)

_POLL_SECONDS = 2.0
_SMTP_SECONDS = 20.0
_LEASE_SECONDS = 120.0
_RETRY_SECONDS = 5.0
_REFUSED_RETRY_SECONDS = 3600.0
_MAX_PER_MAIL = 20_000


class Mailer:
    def __init__(self, database: Database, settings: Settings, smtp_url: str) -> None:
        self._database, self._settings = database, settings
        self._server = urlsplit(smtp_url)
        self._tls = tls_context(settings.ca_file)

    async def run(self) -> None:
        await repeat("mailer", self._mail_one_member, _POLL_SECONDS)

    async def _mail_one_member(self) -> bool:
        async with self._database.session() as session:
            to = await notifications.claim_addressee(session, _LEASE_SECONDS)
            if to is None:
                return False
            owed = await notifications.unmailed(session, to.member_id, _MAX_PER_MAIL)
        sent, quiet_seconds = [], _RETRY_SECONDS
        try:
            if owed:
                await self._send(to.email, *digest(to.organization_name, owed))
            sent, quiet_seconds = owed, self._settings.smtp_coalesce_seconds
        except (aiosmtplib.SMTPRecipientsRefused, aiosmtplib.SMTPNotSupported):
            log.warning("mail refused for its recipient", extra={"member_id": to.member_id})
            quiet_seconds = _REFUSED_RETRY_SECONDS
        except (aiosmtplib.SMTPException, OSError) as error:
            raise Unavailable(f"The mail server failed: {type(error).__name__}.") from error
        finally:
            async with self._database.session() as session:
                await notifications.settle_mail(session, to.member_id, sent, quiet_seconds)
        return True

    async def _send(self, address: str, subject: str, body: str) -> None:
        mail = EmailMessage()
        mail["From"], mail["To"], mail["Subject"] = self._settings.smtp_from, address, subject
        mail["Date"], mail["Message-ID"] = formatdate(), make_msgid(domain="steadyhook.invalid")
        mail["Auto-Submitted"] = "auto-generated"
        mail.set_content(body)
        server = self._server
        await aiosmtplib.send(
            mail,
            hostname=server.hostname,
            port=server.port,
            username=server.username and unquote(server.username),
            password=server.password and unquote(server.password),
            use_tls=server.scheme == "smtps",
            start_tls=True if server.scheme == "smtp+starttls" else None,
            tls_context=self._tls,
            timeout=_SMTP_SECONDS,
        )
