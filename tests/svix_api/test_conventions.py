"""What holds on every route: errors, leniency, IDs, pages and health."""

import re
from datetime import datetime

from hypothesis import given
from hypothesis import strategies as st

from domain import svix_ids
from tests.support.client import ADMIN_KEY
from tests.support.svix import NOWHERE, body, code, ids, place, svix_client


async def test_errors(idle_svix, stack):
    svix = idle_svix
    for stranger in (await svix_client(stack, None), await svix_client(stack, "testsk_wrong")):
        refusal = body(await stranger.post("msg", content=b"{"), 401)
        assert refusal == {"code": "authentication_failed", "detail": "Invalid token"}
    for path in ("/app/nobody", "endpoint/none", "msg/none", "/event-type/none", "/nothing"):
        assert code(await svix.get(path), 404) == "not_found"
    assert code(await svix.post("/app", json={"name": "B", "uid": "acme"}), 409) == "conflict"
    await svix.type("a")
    again = await svix.post("/event-type", json={"name": "a", "description": ""})
    assert code(again, 409) == "event_type_exists"
    for path in ("/app", "msg"):
        for broken in (b"{", b"", b"[]", b"\xff\xfe\x00", b'{"name": NaN}'):
            assert place(await svix.post(path, content=broken)) == "body"
    assert place(await svix.post("/app", json={})) == "body.name"
    assert place(await svix.post("endpoint", json={"url": "ftp://a"})) == "body.url"
    assert place(await svix.get("/app/a%00b")) == "path.app_id"
    for query in ("limit=many", "order=sideways", "before=soon", "with_content=2", "status=9"):
        path = "/app" if "order" in query else "attempt/msg/none"
        assert code(await svix.get(f"{path}?{query}"), 400) == "bad_request"
    large = {"eventType": "a", "payload": {"text": "x" * 2**20}}
    assert code(await svix.post("msg", json=large), 413) == "payload_too_large"


async def test_leniency_and_cors(idle_svix, stack):
    svix, origin = idle_svix, {"Origin": "https://shop.test"}
    made = await svix.post("/app/?colour=red", json={"name": "B", "colour": "red"}, headers=origin)
    assert (made.status_code, made.headers["access-control-allow-origin"]) == (201, "*")
    body(await svix.post("msg/", json={"eventType": "a", "payload": {}, "colour": 1}), 202)
    browser = await svix_client(stack, None)
    asking = {
        "Access-Control-Request-Method": "PATCH",
        "Access-Control-Request-Headers": "authorization",
    }
    allowed = (await browser.options("endpoint/in/", headers=origin | asking)).headers
    assert "PATCH" in allowed["access-control-allow-methods"]
    assert allowed["access-control-allow-headers"] == "authorization"
    assert "access-control-allow-credentials" not in allowed

    cookie = (await svix.native.post("/console/session")).headers["set-cookie"].partition(";")[0]
    native = await stack.client(None)
    assert (await native.get("/v1/organizations", headers={"Cookie": cookie})).status_code == 200
    body(await browser.get("/app", headers={"Cookie": cookie}), 401)
    assert (
        "access-control-allow-origin"
        not in (await svix.native.get("events", headers=origin)).headers
    )


async def test_ids_and_uids(idle_svix):
    svix = idle_svix
    endpoint, message = await svix.endpoint(uid="whe_1"), await svix.message(eventId="evt_1")
    others = [
        await svix.create("/app", name="B", uid=uid) for uid in ("org_2abc", "default", "x" * 256)
    ]
    for prefix, each in (("app", svix.acme), ("ep", endpoint), ("msg", message)):
        assert re.fullmatch(prefix + "_[0-9A-Za-z]{27}", each["id"])
    assert ids([svix.acme, *others]) == sorted(ids([svix.acme, *others]))
    for path, each, uid in (
        *[("/app", other, other["uid"]) for other in others],
        (f"/app/{svix.acme['id']}/endpoint", endpoint, "whe_1"),
        ("msg", message, "evt_1"),
    ):
        assert await svix.read(f"{path}/{uid}") == await svix.read(f"{path}/{each['id']}") == each
    assert (await svix.native.read("/v1/organizations/default"))["uid"] is None

    for bad in ("", "a b", "é", "x" * 257, "..", "app_1"):
        assert place(await svix.post("/app", json={"name": "B", "uid": bad})) == "body.uid"
    assert place(await svix.post("endpoint", json={"url": NOWHERE, "uid": "ep_1"})) == "body.uid"
    bad = {"eventType": "a", "payload": {}, "eventId": "msg_1"}
    assert place(await svix.post("msg", json=bad)) == "body.eventId"

    same = {"url": NOWHERE, "uid": "whe_1"}
    assert code(await svix.post("endpoint", json=same), 409) == "conflict"
    await svix.create("/app/default/endpoint", **same)
    body(await svix.delete("endpoint/whe_1"), 204)
    await svix.create("endpoint", **same)
    body(await svix.delete("/app/acme"), 204)
    assert (await svix.create("/app", name="New", uid="acme"))["id"] != svix.acme["id"]
    assert await svix.rows("endpoint") == await svix.rows("msg") == []


@given(st.lists(st.integers(0, 2**128 - 1), min_size=2, max_size=5))
def test_both_spellings_of_an_id_sort_alike(numbers):
    ours = [f"evt_{number:032x}" for number in sorted(numbers)]
    theirs = [*map(svix_ids.of, ours)]
    assert theirs == sorted(theirs)
    assert [svix_ids.ours("evt", id) for id in theirs] == ours


async def test_pages_and_order(idle_svix):
    svix = idle_svix
    empty = {"data": [], "iterator": None, "prevIterator": None, "done": True}
    assert await svix.read("endpoint") == empty
    apps = [svix.acme] + [await svix.create("/app", name="B") for _ in range(4)]
    endpoints = [await svix.endpoint(uid=None) for _ in range(5)]
    types = [await svix.type(name) for name in "cadeb"]
    messages = [await svix.message() for _ in range(5)]
    names = sorted(type["name"] for type in types)
    for path, order, key, all in (
        ("/app", {}, "id", ids(apps)),
        ("/app", {"order": "descending"}, "id", ids(apps)[::-1]),
        ("endpoint", {}, "id", ids(endpoints)[::-1]),
        ("endpoint", {"order": "ascending"}, "id", ids(endpoints)),
        ("/event-type", {}, "name", names),
        ("/event-type", {"order": "descending"}, "name", names[::-1]),
        ("msg", {}, "id", ids(messages)[::-1]),
    ):
        for iterator, rows, done in (
            ("", all[:2], False),
            (all[1], all[2:4], False),
            (all[2], all[3:], True),
            (f"-{all[4]}", all[2:4], False),
            (f"-{all[2]}", all[:2], True),
        ):
            page = await svix.read(path, limit=2, iterator=iterator, **order)
            assert ([row[key] for row in page["data"]], page["done"]) == (rows, done), path
            assert (page["iterator"], page["prevIterator"]) == (rows[-1], f"-{rows[0]}")
        assert await svix.read(path, iterator=all[4], **order) == empty
        assert place(await svix.get(path, params={"limit": 251})) == "query.limit"
    assert place(await svix.get("msg", params={"iterator": apps[0]["id"]})) == "query.iterator"
    await svix.native.publish_many(260)
    assert [len(await svix.rows("msg", **limit)) for limit in ({}, {"limit": 250})] == [50, 250]


async def test_before_and_after(idle_svix, stack):
    svix, made = idle_svix, []
    stack.clock.stop()
    for _ in range(6):
        stack.clock.advance(seconds=1)
        made.append(await svix.message())
    time = [each["timestamp"] for each in made]

    async def listed(**query):
        page = await svix.read("msg", **query)
        return [ids(made).index(id) for id in ids(page["data"])], page["done"]

    assert await listed(before=time[2]) == ([1, 0], True)
    assert await listed(after=time[1], limit=2) == ([2, 1], False)
    assert await listed(after=time[1], limit=2, iterator=f"-{made[3]['id']}") == ([5, 4], True)
    assert await listed(after=time[1], before=time[5], limit=2) == ([4, 3], False)
    assert await listed(after=time[1], before=time[5], iterator=made[3]["id"]) == ([2, 1], True)
    assert await listed(before=time[2].removesuffix("Z")) == ([1, 0], True)
    assert await listed(after="0001-01-01T00:00:00+05:00", before="9999-12-31T23:59:59-05:00") == (
        [5, 4, 3, 2, 1, 0],
        True,
    )
    unencoded = await svix.get(f"msg?before={datetime.fromisoformat(time[1]).isoformat()}")
    assert ids(body(unencoded)["data"]) == [made[0]["id"]]


async def test_a_page_of_large_payloads_ends_early_and_loses_none(idle_svix):
    made = [await idle_svix.message(payload={"text": "x" * 1_000_000}) for _ in range(10)]
    first = await idle_svix.read("msg")
    rest = await idle_svix.read("msg", iterator=first["iterator"])
    assert (len(first["data"]), first["done"], rest["done"]) == (8, False, True)
    assert first["data"] + rest["data"] == made[::-1]
    assert len(await idle_svix.rows("msg", with_content=False)) == 10


async def test_health_and_the_document_need_no_token(idle_api, stack):
    anyone = await svix_client(stack, None)
    assert body(await anyone.get("/health")) == {"database": {"status": "ok"}}
    assert (await anyone.head("/health/")).status_code == 200
    body(await anyone.get("/health/ping"), 204)
    spec = body(await anyone.get("/openapi.json"))
    for name in re.findall(r"#/components/schemas/([\w-]+)", str(spec)):
        assert name in spec["components"]["schemas"]
    assert not [
        path for path in (await idle_api.get("/openapi.json")).json()["paths"] if "/api/" in path
    ]

    name = stack.settings["database_url"].partition("?")[0].rpartition("/")[2]
    await stack.sql(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    await stack.sql(
        "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity"
        " WHERE datname = current_database() AND pid <> pg_backend_pid()"
    )
    assert code(await anyone.get("/health"), 503) == "service_unavailable"
    body(await anyone.get("/health/ping"), 204)


async def test_under_a_public_path_of_api(stack):
    await stack.start(worker=False, public_url="https://shop.test/api")
    client = await stack.client(ADMIN_KEY)
    for path in ("/api/api/v1/app", "/api/v1/app"):
        assert body(await client.get(path))["done"]
    for path in ("/api/v1/organizations", "/v1/organizations"):
        assert body(await client.get(path))["error"] is None
