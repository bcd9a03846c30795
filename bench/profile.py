"""Where the time goes: `python -m bench.profile workflow|direct|ingest [--py-spy FILE]`."""

import argparse
import signal
import time
from collections import Counter

import psutil
import uvloop

from bench.rig import Rig, fresh_rig
from tests.support.processes import BIN

_STATISTICS = (
    "shared_preload_libraries=pg_stat_statements",
    "pg_stat_statements.track_planning=on",
)
COUNTS = {"workflow": 800, "direct": 10_000, "ingest": 12_000}


def cpu_seconds(rig: Rig) -> Counter[str]:
    roots = {
        "steadyhook": rig.server.popen.pid,
        "postgres": rig.servers.postgres.child.pid,
        "temporal": rig.servers.temporal.child.pid,
    }
    used: Counter[str] = Counter()
    for name, pid in roots.items():
        root = psutil.Process(pid)
        used[name] = sum(sum(each.cpu_times()[:4]) for each in (root, *root.children()))
    used["idle"] = psutil.cpu_times().idle + psutil.cpu_times().iowait
    return used


async def load(rig: Rig, scenario: str, count: int) -> None:
    if scenario == "ingest":
        await rig.publish(count, clients=32)
        return
    before, _ = await rig.arrivals("/ok")
    await (rig.publish_batches if scenario == "direct" else rig.publish)(count)
    await rig.arrival_of("/ok", before + count)


async def profile(scenario: str, py_spy_file: str | None) -> None:
    count = COUNTS[scenario]
    async with fresh_rig(*_STATISTICS) as rig:
        mode = "direct" if scenario == "direct" else "workflow"
        await rig.steadyhook(mode, "none" if scenario == "ingest" else "same")
        await rig.endpoint("/ok")
        await load(rig, scenario, 50)
        await rig.sql("CREATE EXTENSION pg_stat_statements")
        await rig.sql("SELECT pg_stat_statements_reset()")
        if py_spy_file:
            options = ("--gil", "--nonblocking", "--format", "raw", "--output", py_spy_file)
            spy = rig.spawn(
                str(BIN / "py-spy"), "record", *options, "--pid", str(rig.server.popen.pid)
            )
            rig.push_async_callback(spy.stop, signal.SIGINT)
        before, started = cpu_seconds(rig), time.monotonic()
        await load(rig, scenario, count)
        print(f"{count / (time.monotonic() - started):.1f} a second. CPU for each, in ms:")
        for name, seconds in (cpu_seconds(rig) - before).items():
            print(f"  {name:<12}{seconds * 1000 / count:.3f}")
        print("Statements: ms for each, calls, plans")
        for row in await rig.sql(
            "SELECT total_exec_time + total_plan_time, calls, plans, query"
            " FROM pg_stat_statements ORDER BY 1 DESC LIMIT 12"
        ):
            print(
                f"  {row[0] / count:.3f} {row[1]:>6} {row[2]:>6}  {' '.join(row[3].split())[:90]}"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("scenario", choices=COUNTS)
    parser.add_argument("--py-spy", metavar="FILE", help="an absolute path for collapsed stacks")
    options = parser.parse_args()
    uvloop.run(profile(options.scenario, options.py_spy))
