from dataclasses import dataclass

import pytest
from aiohttp import web
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from tests.support.receivers import Receiver
from tests.support.waiting import eventually

TRACE, CALLER = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"
TRACEPARENT = f"00-{TRACE}-{CALLER}-01"
_STATUS_ERROR = 2


@dataclass
class Span:
    name: str
    trace: str
    id: str
    parent: str
    failed: bool
    attributes: dict
    resource: dict


def _values(attributes):
    return {each.key: getattr(each.value, each.value.WhichOneof("value")) for each in attributes}


class Collector:
    """Holds what an OTLP exporter has sent."""

    def __init__(self):
        self.exports = []

    def take_http(self, request):
        assert request.target == "/in/v1/traces"
        self.exports.append(ExportTraceServiceRequest.FromString(request.body))
        return web.Response(content_type="application/x-protobuf")

    def spans(self, name=None):
        """In the order in which they began."""
        found = [
            (span, _values(group.resource.attributes))
            for export in self.exports
            for group in export.resource_spans
            for scope in group.scope_spans
            for span in scope.spans
            if name in (None, span.name)
        ]
        return [
            Span(
                *(span.name, span.trace_id.hex(), span.span_id.hex(), span.parent_span_id.hex()),
                *(span.status.code == _STATUS_ERROR, _values(span.attributes), resource),
            )
            for span, resource in sorted(found, key=lambda pair: pair[0].start_time_unix_nano)
        ]

    async def wait_for(self, count, name):
        await eventually(lambda: len(self.spans(name)) >= count)
        return self.spans(name)


@pytest.fixture
async def collector(monkeypatch):
    """Ask for it before `stack`, so that it is there first and goes last."""
    collector = Collector()
    server = await Receiver(collector.take_http).start()
    collector.url = server.url
    monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", server.url)
    monkeypatch.setenv("OTEL_BSP_SCHEDULE_DELAY", "20")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    yield collector
    await server.stop()
