"""The Svix API as tests call it, with no client library in between."""

from tests.support.client import Client
from tests.support.waiting import eventually

NOWHERE = "http://127.0.0.1:9/in"
SECRET = "whsec_" + "QUJD" * 8
LONG_AGO = "2020-01-01T00:00:00Z"


def body(response, status=200):
    assert response.status_code == status, response.text
    return response.json() if response.content else None


def code(response, status):
    assert body(response, status).keys() == {"code", "detail"}
    return response.json()["code"]


def place(response):
    """Where a 422 says that its first problem is."""
    problem = body(response, 422)["detail"][0]
    assert problem.keys() == {"loc", "msg", "type"}
    return ".".join(problem["loc"])


def ids(rows):
    return [row["id"] for row in rows]


class Svix(Client):
    """Paths with a leading slash are under `/api/v1`, and the others under `/api/v1/app/acme/`."""

    def build_request(self, method, url, **options):
        path = url if url.startswith("/") else f"/app/acme/{url}"
        return super().build_request(method, f"/api/v1{path}", **options)

    async def read(self, path, **query):
        return body(await self.get(path, params=query))

    async def rows(self, path, **query):
        return (await self.read(path, **query))["data"]

    async def create(self, path, **fields):
        return body(await self.post(path, json=fields), 201)

    async def change(self, path, **fields):
        return body(await self.patch(path, json=fields))

    async def endpoint(self, url=NOWHERE, uid="in", **fields):
        return await self.create("endpoint", url=url, uid=uid, **fields)

    async def type(self, name, **fields):
        return await self.create("/event-type", name=name, description="", **fields)

    async def message(self, type="invoice.paid", **fields):
        fields = {"eventType": type, "payload": {"n": 1}} | fields
        return body(await self.post("msg", json=fields), 202)

    async def attempts(self, message, count):
        """Waits for so many, and returns them oldest first."""

        async def made():
            rows = await self.rows(f"attempt/msg/{message['id']}")
            return len(rows) >= count and rows[::-1]

        return await eventually(made)

    async def resend(self, message, endpoint="in"):
        return await self.post(f"msg/{message['id']}/endpoint/{endpoint}/resend")

    async def task(self, action, endpoint="in", **fields):
        """Runs it to its end, and says how many it sent."""
        started = await self.post(
            f"endpoint/{endpoint}/{action}", json={"since": LONG_AGO} | fields
        )

        async def finished():
            task = await self.read(f"/background-task/{body(started, 202)['id']}")
            return task["status"] == "finished" and task

        return (await eventually(finished))["data"]["messagesSent"]


async def svix_client(stack, *key):
    return await stack.enter_async_context(Svix(stack.url, *key))
