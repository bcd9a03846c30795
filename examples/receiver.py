"""A webhook receiver: verify, de-duplicate, and ignore what is out of date.

pip install standardwebhooks
WEBHOOK_SECRET=whsec_... python receiver.py 9000
"""

import os
import sqlite3
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

from standardwebhooks import Webhook, WebhookVerificationError

webhook = Webhook(os.environ["WEBHOOK_SECRET"])
database = sqlite3.connect("invoices.sqlite")
database.executescript("""
    CREATE TABLE IF NOT EXISTS handled (webhook_id TEXT PRIMARY KEY);
    CREATE TABLE IF NOT EXISTS invoices (id TEXT PRIMARY KEY, state TEXT, as_of TEXT);
""")


def handle(webhook_id: str, event: dict) -> str:
    # One transaction, so that a webhook counts as handled only if its work is done.
    with database:
        first_time = database.execute("INSERT OR IGNORE INTO handled VALUES (?)", [webhook_id])
        if not first_time.rowcount:
            return "duplicate"
        if not event["type"].startswith("invoice."):
            return "ignored"
        # Webhooks arrive in any order. `created_at` has one format, so it compares as text.
        newer = database.execute(
            """INSERT INTO invoices VALUES (?, ?, ?) ON CONFLICT (id) DO UPDATE
               SET state = excluded.state, as_of = excluded.as_of WHERE excluded.as_of > as_of""",
            [event["data"]["invoice"], event["type"], event["created_at"]],
        )
        return "applied" if newer.rowcount else "out of date"


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        # Verify the bytes as they came. Parsing and writing them again would change them.
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        try:
            event = webhook.verify(body, dict(self.headers))
        except WebhookVerificationError:
            self.send_error(401)
            return
        print(event["type"], handle(self.headers["Webhook-Id"], event), flush=True)
        self.send_response(204)
        self.end_headers()


server = HTTPServer(("127.0.0.1", int(sys.argv[1])), Handler)
print("Listening", flush=True)
server.serve_forever()
