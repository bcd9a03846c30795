"""Sending one webhook: `sender.py` signs and judges, over our HTTP/1.1 transport for httpx.

`connection.py` holds the rule for what counts as an answer. A general client cannot keep that rule:
it hides what arrives between requests, and it drops a status that is followed by anything
malformed. The parsing of bodies is still llhttp's.
"""
