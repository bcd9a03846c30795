"""A Celery task for the realistic load, which POSTs and retries on our standard schedule.

Arguments: `work POOL CONCURRENCY`, or `send LIVE_URL DEAD_URL FIRST_EVENT COUNT SENDERS`.
"""

import sys

from celery import maybe_patch_concurrency

if sys.argv[1] == "work":
    maybe_patch_concurrency(["--pool", sys.argv[2]])  # gevent must come before any socket.

import os
from concurrent.futures import ThreadPoolExecutor

import urllib3
from celery import Celery, Task

from bench.realistic.load import Load

DELAYS = (5, 300, 1800, 7200, 18_000, 36_000, 36_000)

app = Celery("bench", broker=os.environ["STEADYHOOK_REDIS_URL"])
app.conf.update(
    task_acks_late=True,
    task_ignore_result=True,
    # Each greenlet acknowledges by itself, and Redis's client would refuse all but ten.
    broker_transport_options={"max_connections": 1000},
)
pool = urllib3.PoolManager(maxsize=1000, retries=False, timeout=15)


@app.task(name="post", bind=True, max_retries=len(DELAYS))
def post(task: Task, url: str, body: str) -> None:
    try:
        if pool.request("POST", url, body, headers={"Webhook-Id": task.request.id}).status < 300:
            return
    except urllib3.exceptions.HTTPError:
        pass
    raise task.retry(countdown=DELAYS[min(task.request.retries, len(DELAYS) - 1)])


def send(live_url: str, dead_url: str, first: str, count: str, senders: str) -> None:
    """Several senders let Redis share its writes to disk between them."""
    load = Load(live_url, dead_url)
    deliveries = iter(load.deliveries(load.events(int(first), int(count))))

    def sender() -> None:
        with app.producer_or_acquire() as producer:
            for endpoint, data in deliveries:
                post.apply_async((load.url(endpoint), data.decode()), producer=producer)

    print("ready", flush=True)
    with ThreadPoolExecutor(int(senders)) as threads:
        for sending in [threads.submit(sender) for _ in range(int(senders))]:
            sending.result()


if __name__ == "__main__":
    if sys.argv[1] == "work":
        print("ready", flush=True)
        quiet = ["--without-gossip", "--without-mingle", "--without-heartbeat", "--loglevel=error"]
        app.worker_main(["worker", f"--pool={sys.argv[2]}", f"--concurrency={sys.argv[3]}", *quiet])
    else:
        send(*sys.argv[2:])
