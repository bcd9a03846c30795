"""What is made through one API is seen through the other."""

from tests.support.client import data
from tests.support.svix import NOWHERE, body


async def test_what_svix_clients_make_is_native(svix, receiver, stack):
    native = svix.native
    await svix.type("a", schemas={"1": {"type": "object"}})
    endpoint = await svix.endpoint(
        receiver.url, description="Billing", eventTypes=["a"], throttleRate=2, metadata={"k": "v"}
    )
    message = await svix.message("a", channels=["eu"], tags=["t"])
    organization = await native.read(f"/v1/organizations/{svix.acme['id']}")
    assert (organization["uid"], organization["event_retention_hours"]) == ("acme", 2160)
    assert organization["endpoint_defaults"] == {
        "format": "svix",
        "undelivered_payload_retention_hours": 2160,
        "delivered_payload_retention_hours": 2160,
        "disable_on_410": False,
    }
    portal = await stack.client(body(await svix.post("/auth/app-portal-access/acme"))["token"])
    for reader in (native, portal):
        (seen,) = await reader.read("endpoints")
        assert seen == await reader.read(f"endpoints/{endpoint['id']}")
        assert (seen["name"], seen["rate_limit_per_minute"], seen["metadata"]) == (
            "Billing",
            120,
            {"k": "v"},
        )
        event = await reader.read(f"events/{message['id']}")
        assert (event["type"], event["channels"], event["tags"]) == ("a", ["eu"], ["t"])
        await reader.until(event["deliveries"][0]["id"], status="succeeded")
        assert (await reader.get(f"events/{event['id']}/payload")).json()["data"] == {"n": 1}
        assert (await reader.read("/v1/event-types/a"))["schema"] == {"type": "object"}
    await native.try_out(seen)
    assert receiver.requests[-1].headers["svix-id"].startswith("msg_")


async def test_what_is_native_is_shown_in_svix_terms_and_survives_being_sent_back(
    svix, receiver, stack
):
    owner = await stack.organization(
        "Native", metadata={"seats": 5, "plan": "pro"}, event_retention_hours=1
    )
    options = {
        "subscribed_event_types": ["orders/*"],
        "rate_limit_per_minute": 90,
        "metadata": {"n": [1]},
    }
    endpoint = await owner.endpoint(receiver.url, **options)
    await stack.api.create("/v1/event-types", name="orders/new", examples=[{"n": 1}])
    await owner.until(await owner.deliver("orders/new", [1, 2]), status="succeeded")

    _, app = await svix.rows("/app")
    assert app["metadata"] == {"seats": "5", "plan": "pro"}
    base = f"/app/{owner.organization_id}"
    (shown,), (message,) = await svix.rows(f"{base}/endpoint"), await svix.rows(f"{base}/msg")
    assert (shown["eventTypes"], shown["throttleRate"], shown["description"]) == (
        ["orders/*"],
        2,
        "",
    )
    assert message["payload"] == {"data": [1, 2]}
    assert len(await svix.rows(f"{base}/attempt/msg/{message['id']}")) == 1
    assert (await svix.read("/event-type/orders/new"))["schemas"] is None
    body(
        await svix.post(
            f"{base}/endpoint/{shown['id']}/send-example", json={"eventType": "orders/new"}
        )
    )

    before = await stack.api.read(f"/v1/organizations/{app['id']}")
    body(await svix.put(base, json=app))
    body(await svix.put(f"{base}/endpoint/{shown['id']}", json=shown))
    assert await stack.api.read(f"/v1/organizations/{app['id']}") == before
    del endpoint["signing_secret"]
    assert await owner.read("endpoints") == [endpoint]


async def test_an_organizations_own_retention_goes_before_the_90_days(idle_svix, stack):
    data(await stack.api.patch("/v1/organizations/acme", json={"event_retention_hours": 1}))
    await idle_svix.message()
    await idle_svix.message(payloadRetentionHours=2)
    await idle_svix.endpoint(NOWHERE, disabled=True)
    await idle_svix.message(payloadRetentionHours=0)
    stack.clock.advance(hours=1)
    assert ["n" in row["payload"] for row in await idle_svix.rows("msg")] == [False, True, False]
