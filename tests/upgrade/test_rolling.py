"""During a rolling upgrade, this release meets what a newer one has written."""

from domain.alerts import Notification
from domain.digest import digest
from tests.support.client import data


async def test_a_newer_releases_values_are_shown_as_they_are(api, stack, receiver):
    receiver.answer = 500
    endpoint = await api.endpoint(receiver.url, delays=[])
    await api.create("/v1/members", email="ops@example.com", role="owner")
    await api.create("/v1/api-keys", name="key", scopes=["read"])
    id = await api.deliver()
    await api.until(id, status="failed")
    for statement in (
        "ALTER TABLE members DROP CONSTRAINT members_role_known",
        "ALTER TABLE deliveries DROP CONSTRAINT deliveries_status_known",
        "UPDATE deliveries SET status = 'new', failure_reason = 'new', last_error_type = 'new',"
        " payload_retention_reason = 'new'",
        "UPDATE attempts SET error_type = 'new'",
        "UPDATE endpoints SET disabled_reason = 'new', signature_scheme = 'new',"
        " encryption = 'new', retry_policy = '\"new\"', subscribed_event_types = '{new*}',"
        " delivered_payload_retention_hours = 2160, timeout_seconds = 120",
        "UPDATE members SET role = 'new'",
        "UPDATE api_keys SET scopes = '{new}'",
        "UPDATE notifications SET kind = 'new'",
    ):
        await stack.sql(statement)

    fields = {
        "deliveries": ("status", "failure_reason", "last_error_type", "payload_retention_reason"),
        f"deliveries/{id}/attempts": ("error_type",),
        "endpoints": ("disabled_reason", "signature_scheme", "encryption", "retry_policy"),
        "/v1/members": ("role",),
        "/v1/notifications": ("kind",),
    }
    for path, names in fields.items():
        (item,) = await api.read(path)
        assert [item[name] for name in names] == ["new"] * len(names)
    assert (await api.read("/v1/api-keys"))[0]["scopes"] == ["new"]
    assert (await api.read("events"))[0]["deliveries"][0]["failure_reason"] == "new"
    assert ",new,new," in (await api.get("deliveries/export.csv")).text
    totals = (await api.read("analytics"))["totals"]
    assert (totals["succeeded"], totals["error_types"]) == (0, {"new": 1})

    renamed = await api.update(endpoint, name="Renamed")
    assert (renamed["retry_policy"], renamed["delivered_payload_retention_hours"]) == ("new", 2160)
    revealed = data(await api.post(f"endpoints/{endpoint['id']}/signing-secret/reveal"))
    assert revealed["signing_secret"] == endpoint["signing_secret"]


async def test_a_worker_is_safe_with_values_that_it_does_not_know(api, stack, receiver):
    receiver.answer = 500
    await api.endpoint(receiver.url)
    await stack.sql("""UPDATE endpoints SET retry_policy = '"new"'""")
    await api.until(await api.deliver(), status="pending", attempt_count=1)
    await stack.sql("UPDATE endpoints SET encryption = 'new'")
    await api.until(await api.deliver(), status="failed", attempt_count=0)


def test_a_mail_names_a_kind_of_alert_that_it_does_not_know():
    subject, _ = digest("Acme", [Notification("ntf", "endpoint_moved", None, {}, None, None)])
    assert subject == "[Steadyhook] Acme: 1 endpoint_moved"
