"""Many organizations publish through two APIs and two workers, while each part breaks in turn."""

import asyncio
import signal
import sys
import time
from collections import Counter, defaultdict, deque
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from itertools import groupby
from random import Random

import asyncpg
import httpx

from tests.chaos.verdict import Arrival, Fault, judge, was_resent_after_success
from tests.support.client import Client, data
from tests.support.processes import ROOT, STEADYHOOK, Process, Server
from tests.support.receivers import Receiver
from tests.support.servers import own_servers
from tests.support.stack import sql
from tests.support.waiting import eventually

ORGANIZATIONS = 25
# Each organization has an endpoint at each, and half of those have a circuit breaker.
RECEIVERS = 4
# These receivers' endpoints are ordered, one with a breaker and one without.
ORDERED = (2, 3)
# Each sends its own ordering key, and waits for each 202.
PUBLISHERS = 4
# So many events in a row go to one organization, so that they crowd its lanes.
BURST = 12
BREAKER = {"failures": 2, "probe_seconds": 1, "max_probe_seconds": 2}
TIMEOUT_SECONDS = 4
# The run gives up once nothing has arrived for this long.
STALLED_SECONDS = 75
EVENTS_AHEAD = 60


@dataclass(frozen=True)
class Plan:
    deliveries: int
    seed: int
    mode: str
    # How often each fault happens, apart from the loss of Temporal's database, which is once.
    rounds: int
    recovery: bool = True
    ordered: bool = True
    # Of attempts.
    failure_rate: float = 0.2
    # Events in each request. A large run needs more than one.
    batch: int = 1


async def fault_run(plan):
    async with own_servers() as servers, AsyncExitStack() as stack:
        run = Run(plan, servers)
        await run.start(stack)
        started = time.monotonic()
        traffic = asyncio.gather(run.publish_and_break(), run.all_finished())
        await asyncio.wait(
            [traffic, stalled := asyncio.create_task(run.stalled())],
            return_when=asyncio.FIRST_COMPLETED,
        )
        stalled.cancel()
        traffic.cancel()
        with suppress(asyncio.CancelledError):
            await traffic
        unfinished = await run.unfinished()
        unfinished += (run.events - len(run.accepted)) * RECEIVERS
        seconds = time.monotonic() - started
        title = f"{plan.mode}, seed {plan.seed}, {len(run.faults)} faults, {seconds:.0f} s"
        title += f", {len(run.openings)} circuit openings"
        resent = await run.resent_after_success()
        return judge(title, run.accepted, RECEIVERS, run.arrivals, run.faults, unfinished, resent)


class Run:
    def __init__(self, plan, servers):
        self.plan, self.servers, self.random = plan, servers, Random(plan.seed)
        self.events = -(-plan.deliveries // RECEIVERS)
        self.accepted, self.arrivals, self.faults = [], [], []
        self.tries = Counter()
        # By the event's number, for those that the publishers have begun to send.
        self.lanes = {}
        self.acknowledged_at = defaultdict(list)
        self.published_all = False
        self.openings = set()

    async def start(self, stack):
        folder = self.servers.folder
        settings = await self.servers.fresh("chaos") | {"first_attempt": self.plan.mode}
        command = [STEADYHOOK, "worker"]
        if not self.plan.recovery:
            command = [sys.executable, str(ROOT / "tests/chaos/worker_without_recovery.py")]
        behind = (sys.executable, str(ROOT / "tests/chaos/api_with_slow_clock.py"))
        self.apis = [
            stack.enter_context(Server(folder, settings, "--no-worker", name=name, program=program))
            for name, program in (("api", (STEADYHOOK,)), ("api-behind", behind))
        ]
        self.workers = [
            stack.enter_context(Process(folder, settings, *command, name=f"worker-{number}"))
            for number in range(2)
        ]
        self.clients = [
            await stack.enter_async_context(Client((await api.ready()).url)) for api in self.apis
        ]
        self.api = self.clients[0]
        self.database_url = settings["database_url"]
        self.organizations = [
            {"X-Organization-Id": (await self.api.create("/v1/organizations", name="chaos"))["id"]}
            for _ in range(ORGANIZATIONS)
        ]
        for number in range(RECEIVERS):
            receiver = await Receiver(partial(self.answer, number)).start()
            receiver.requests = deque(maxlen=0)  # `answer` keeps what the verdict needs.
            stack.push_async_callback(receiver.stop)
            endpoint = {
                "url": receiver.url,
                "retry_policy": {"delays_seconds": [0.2, 3, 6, *[1] * 20]},
                "timeout_seconds": TIMEOUT_SECONDS,
                "circuit_breaker": BREAKER if number % 2 else None,
                "ordered": self.plan.ordered and number in ORDERED,
            }
            for headers in self.organizations:
                data(await self.api.post("endpoints", json=endpoint, headers=headers), 201)

    async def answer(self, receiver, request):
        """Decided by the seed, the event and the try, and so the same in every run."""
        event = request.json()
        key = (event["data"], receiver)
        self.tries[key] += 1
        random = Random(f"{self.plan.seed} {key} {self.tries[key]}")
        rate = self.plan.failure_rate
        status = random.choices([200, 500, 429, 503], [1 - rate, rate / 2, rate / 4, rate / 4])[0]
        pause = random.choices([0, 0.3, 1.5], [85, 12, 3])[0]
        if status != 200 and random.random() < 0.05:
            pause = TIMEOUT_SECONDS + 1
        arrival = Arrival(event["id"], receiver, request.at, request.at + pause, status == 200)
        if receiver in ORDERED:
            arrival.lane, arrival.number = self.lanes[event["data"]], event["data"]
        self.arrivals.append(arrival)
        if arrival.acknowledged:
            self.acknowledged_at[request.id].append(datetime.now(UTC))
        return await asyncio.sleep(pause, status)

    async def resent_after_success(self):
        repeated = {id: times for id, times in self.acknowledged_at.items() if len(times) > 1}
        return sum(
            [was_resent_after_success(await self.attempts(id), repeated[id]) for id in repeated]
        )

    async def attempts(self, delivery_id):
        query = "SELECT status_code, started_at::text FROM attempts WHERE delivery_id = $1"
        return await sql(self.database_url, query, delivery_id)

    async def unfinished(self):
        query = "SELECT FROM deliveries WHERE status IN ('pending', 'delivering')"
        return len(await sql(self.database_url, query))

    async def note_open_circuits(self):
        query = "SELECT id, circuit_opened_at FROM endpoints WHERE circuit_opened_at IS NOT NULL"
        with suppress(OSError, asyncpg.PostgresError, asyncpg.InterfaceError):  # It may be down.
            self.openings.update(map(tuple, await sql(self.database_url, query)))

    async def publish_and_break(self):
        """Each fault strikes in the middle of its own share of the events."""
        faults = self.fault_order()
        shares = len(faults) + 1
        for index, fault in enumerate([None, *faults]):
            numbers = range(self.events * index // shares, self.events * (index + 1) // shares)
            halfway = len(self.accepted) + len(numbers) // 3
            publishers = [self.publish(numbers[key::PUBLISHERS], key) for key in range(PUBLISHERS)]
            await asyncio.gather(*publishers, self.strike(fault, halfway))
        self.published_all = True

    def fault_order(self):
        repeated = [self.kill_worker] * 2 + [self.kill_api, self.crash_postgres, self.kill_temporal]
        faults = repeated * self.plan.rounds + [self.wipe_temporal] * bool(self.plan.rounds)
        self.random.shuffle(faults)
        return faults

    async def publish(self, numbers, key):
        batch = self.plan.batch
        burst = max(BURST, PUBLISHERS * batch)
        # Each request is for one organization.
        parts = groupby(numbers, lambda n: (n // burst % ORGANIZATIONS, n // PUBLISHERS // batch))
        for (organization, turn), part in parts:
            lanes = dict.fromkeys(part, (organization, str(key)))
            self.lanes |= lanes
            # Not far ahead of the receivers, so that faults meet deliveries in every state.
            while len(self.accepted) - len(self.tries) / RECEIVERS > EVENTS_AHEAD * batch:
                await asyncio.sleep(0.05)
            # A lane's events go through the two APIs in turn.
            while not await self.try_to_publish(self.clients[turn % 2], organization, lanes):
                await asyncio.sleep(0.2)
            await asyncio.sleep(0.05)

    async def try_to_publish(self, client, organization, lanes):
        events = [
            {"type": "chaos", "data": number, "idempotency_key": str(number), "ordering_key": key}
            for number, (_, key) in lanes.items()
        ]
        is_single = self.plan.batch == 1
        path, body = ("events", events[0]) if is_single else ("events/batch", {"events": events})
        try:
            response = await client.post(path, json=body, headers=self.organizations[organization])
        except httpx.TransportError:
            return False
        assert response.status_code in (202, 503), response.text
        if response.is_success:
            items = [response.json()] if is_single else response.json()["data"]
            self.accepted += [item["data"]["id"] for item in items]
        return response.is_success

    async def strike(self, fault, after_accepted):
        if fault is None:
            return
        await eventually(lambda: len(self.accepted) >= after_accepted, timeout=600)
        arrived = len(self.arrivals)
        await eventually(lambda: len(self.arrivals) > arrived, timeout=600)
        began = time.monotonic()
        await fault()
        self.faults.append(Fault(fault.__name__, began, time.monotonic()))

    async def kill_worker(self):
        worker = self.random.choice(self.workers)
        worker.kill()
        worker.start()

    async def kill_api(self):
        api = self.random.choice(self.apis)
        api.kill()
        await api.start().ready()

    async def crash_postgres(self):
        await self.servers.postgres.child.stop(signal.SIGQUIT)
        await asyncio.sleep(self.random.uniform(1, 3))
        await self.servers.postgres.start()

    async def kill_temporal(self):
        await self.servers.temporal.child.stop(signal.SIGKILL)
        await asyncio.sleep(self.random.uniform(1, 3))
        await self.servers.temporal.start()

    async def wipe_temporal(self):
        await self.servers.wipe_temporal()

    async def all_finished(self):
        await eventually(lambda: self.published_all, timeout=6 * 3600)
        while await self.unfinished():
            await asyncio.sleep(0.2)

    async def stalled(self):
        seen, since = 0, time.monotonic()
        while time.monotonic() - since < STALLED_SECONDS:
            await asyncio.sleep(1)
            await self.note_open_circuits()
            if len(self.arrivals) > seen:
                seen, since = len(self.arrivals), time.monotonic()
