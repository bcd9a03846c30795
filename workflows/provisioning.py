"""What Steadyhook needs in Temporal: a namespace, search attributes and two schedules.

Every step is safe to repeat or race. Workers repeat them, so they return if Temporal is wiped.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import timedelta

from temporalio.api.enums.v1 import IndexedValueType
from temporalio.api.operatorservice.v1 import (
    AddSearchAttributesRequest,
    ListSearchAttributesRequest,
)
from temporalio.api.workflowservice.v1 import DescribeNamespaceRequest, RegisterNamespaceRequest
from temporalio.client import (
    Client,
    Schedule,
    ScheduleActionStartWorkflow,
    ScheduleAlreadyRunningError,
    ScheduleIntervalSpec,
    ScheduleSpec,
    ScheduleUpdate,
)
from temporalio.service import RPCError, RPCStatusCode

from workflows.client import SEARCH_ATTRIBUTES
from workflows.connection import RPC_TIMEOUT, Temporal
from workflows.definitions.maintenance import SUMMARY_WORKFLOW, SWEEP_WORKFLOW

log = logging.getLogger(__name__)

_HISTORY_RETENTION = timedelta(days=3)


async def provision_namespace(temporal: Temporal) -> None:
    async with temporal.client() as client:
        await _ensure_namespace(client)
        await ensure_search_attributes(client)


async def provision_schedules(temporal: Temporal, *, update: bool) -> None:
    """`update` is for start-up only, so that workers with other settings do not fight."""
    settings = temporal.settings
    queue = settings.temporal_task_queue
    daily = ScheduleIntervalSpec(timedelta(days=1), timedelta(hours=settings.summary_hour_utc))
    schedules = {
        f"{queue}-sweep": (SWEEP_WORKFLOW, ScheduleIntervalSpec(timedelta(minutes=15))),
        f"{queue}-daily-summary": (SUMMARY_WORKFLOW, daily),
    }
    async with temporal.client() as client:
        for id, (workflow, interval) in schedules.items():
            action = ScheduleActionStartWorkflow(workflow, id=id, task_queue=queue)
            wanted = Schedule(action, ScheduleSpec(intervals=[interval]))
            await _ensure_schedule(client, id, wanted, update)


async def _ensure_namespace(client: Client) -> None:
    service = client.workflow_service
    with _tolerating(RPCStatusCode.NOT_FOUND):
        describe = DescribeNamespaceRequest(namespace=client.namespace)
        await service.describe_namespace(describe, timeout=RPC_TIMEOUT)
        return
    register = RegisterNamespaceRequest(namespace=client.namespace)
    register.workflow_execution_retention_period.FromTimedelta(_HISTORY_RETENTION)
    with _tolerating(RPCStatusCode.ALREADY_EXISTS):
        await service.register_namespace(register, timeout=RPC_TIMEOUT)


async def ensure_search_attributes(client: Client) -> None:
    service, namespace = client.operator_service, client.namespace
    missing = [key.name for key in SEARCH_ATTRIBUTES]
    # Hosted clusters keep the operator service to themselves; see docs/deployment.md.
    with _tolerating(RPCStatusCode.PERMISSION_DENIED, RPCStatusCode.UNIMPLEMENTED):
        listing = ListSearchAttributesRequest(namespace=namespace)
        known = await service.list_search_attributes(listing, timeout=RPC_TIMEOUT)
        missing = [name for name in missing if name not in known.custom_attributes]
    if missing:
        keywords = dict.fromkeys(missing, IndexedValueType.INDEXED_VALUE_TYPE_KEYWORD)
        adding = AddSearchAttributesRequest(namespace=namespace, search_attributes=keywords)
        with _tolerating(RPCStatusCode.ALREADY_EXISTS, RPCStatusCode.PERMISSION_DENIED):
            await service.add_search_attributes(adding, timeout=RPC_TIMEOUT)


async def _ensure_schedule(client: Client, id: str, wanted: Schedule, update: bool) -> None:
    handle = client.get_schedule_handle(id)
    with _tolerating(RPCStatusCode.NOT_FOUND):
        current = (await handle.describe(rpc_timeout=RPC_TIMEOUT)).schedule
        if update and _timing(current) != _timing(wanted):
            changed = ScheduleUpdate(replace(current, spec=wanted.spec))
            await handle.update(lambda _: changed, rpc_timeout=RPC_TIMEOUT)
        return
    with suppress(ScheduleAlreadyRunningError):
        await client.create_schedule(id, wanted, rpc_timeout=RPC_TIMEOUT)
        log.info("schedule created", extra={"schedule_id": id})


def _timing(schedule: Schedule) -> list[tuple[timedelta, timedelta]]:
    return [(each.every, each.offset or timedelta(0)) for each in schedule.spec.intervals]


@contextmanager
def _tolerating(*statuses: RPCStatusCode) -> Iterator[None]:
    try:
        yield
    except RPCError as error:
        if error.status not in statuses:
            raise
