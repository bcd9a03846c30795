"""The API as tests call it."""

import httpx

from tests.support.waiting import eventually

ADMIN_KEY = "test-admin-key-0123456789"
ENCRYPTION_KEY = "test-encryption-key-0123456789"


def data(response, status=200):
    assert response.status_code == status, response.text
    assert response.json()["error"] is None
    return response.json()["data"]


def refusal(response, status, code=None):
    """Checks the error envelope, and returns its message."""
    assert response.status_code == status, response.text
    body = response.json()
    assert body["data"] is None
    assert body["error"].keys() == {"code", "message", "hint"}
    assert code in (None, body["error"]["code"]), body
    return body["error"]["message"]


class Client(httpx.AsyncClient):
    """Relative paths are under `/v1/webhooks/`, and those with a leading slash under the root."""

    def __init__(self, url, key=ADMIN_KEY, organization_id=None):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        if organization_id:
            headers["X-Organization-Id"] = organization_id
        super().__init__(headers=headers, timeout=60, trust_env=False, verify=False)
        self.url = url

    def build_request(self, method, url, **options):
        path = url if url.startswith("/") else f"/v1/webhooks/{url}"
        return super().build_request(method, self.url + path, **options)

    async def read(self, path, **query):
        return data(await self.get(path, params=query))

    async def read_all(self, path, **query):
        items, query = [], query | {"limit": 100}
        while True:
            response = await self.get(path, params=query)
            items += data(response)
            query["starting_after"] = response.json()["pagination"]["next_cursor"]
            if query["starting_after"] is None:
                return items

    async def create(self, path, **body):
        return data(await self.post(path, json=body), 201)

    async def endpoint(self, url, delays=None, **options):
        if delays is not None:
            options["retry_policy"] = {"delays_seconds": delays}
        return await self.create("endpoints", url=url, **options)

    async def update(self, endpoint, **changes):
        return data(await self.patch(f"endpoints/{endpoint['id']}", json=changes))

    async def try_out(self, endpoint):
        """Sends it a test request, and returns the attempt."""
        return data(await self.post(f"endpoints/{endpoint['id']}/test"))

    async def publish(self, type="invoice.paid", payload=None, **more):
        body = {"type": type, "data": {"n": 1} if payload is None else payload, **more}
        return data(await self.post("events", json=body), 202)

    async def publish_many(self, count, type="invoice.paid"):
        events = []
        for start in range(0, count, 1000):
            items = [{"type": type, "data": n} for n in range(start, min(count, start + 1000))]
            answers = data(await self.post("events/batch", json={"events": items}), 202)
            events += [answer["data"] for answer in answers]
        return events

    async def deliver(self, type="invoice.paid", payload=None):
        """Publishes to the one subscribed endpoint, and returns the delivery's ID."""
        (delivery,) = (await self.publish(type, payload))["deliveries"]
        return delivery["id"]

    async def until(self, delivery_id, timeout=45, **expected):
        """Waits for the delivery to have these fields."""
        seen = {}

        async def matches():
            seen.update(await self.read(f"deliveries/{delivery_id}"))
            return expected.items() <= seen.items()

        try:
            await eventually(matches, timeout)
        except AssertionError:
            raise AssertionError(f"wanted {expected}, last saw {seen}") from None
        return seen

    async def asleep(self, delivery_id, attempt_count=1, **expected):
        """Waits until its workflow sleeps on the timer for the next attempt."""

        async def sleeping():
            workflow = await self.read(f"deliveries/{delivery_id}/workflow")
            return workflow and wanted.items() <= (workflow["state"] or {}).items()

        wanted = {"status": "pending", "attempt_count": attempt_count, **expected}
        delivery = await self.until(delivery_id, **wanted)
        await eventually(sleeping)
        return delivery

    async def closed_workflow(self, delivery_id):
        async def closed():
            workflow = await self.read(f"deliveries/{delivery_id}/workflow")
            return workflow and workflow["execution_status"] != "running" and workflow

        return await eventually(closed)

    async def settled(self, timeout=90):
        """Waits until every delivery has succeeded or failed."""

        async def all_final():
            # Only a shortcut: a delivery that is retrying can slip between lists by status.
            if await self.read("deliveries", status="pending", limit=1):
                return False
            statuses = {each["status"] for each in await self.read_all("deliveries")}
            return statuses <= {"succeeded", "failed"}

        await eventually(all_final, timeout)

    async def attempts(self, delivery_id):
        """Oldest first."""
        return (await self.read_all(f"deliveries/{delivery_id}/attempts"))[::-1]
