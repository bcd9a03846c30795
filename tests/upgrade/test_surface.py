"""A program written against a release keeps working."""

import json

import pytest

from tests.support.processes import ROOT
from tests.upgrade.record import RELEASES, digests
from tests.upgrade.surface import broken, surface


@pytest.fixture(scope="module")
def current():
    return surface()


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_all_that_a_release_offered_is_still_offered(release, current):
    assert broken(set((release / "surface.txt").read_text().splitlines()), current) == []


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_no_released_migration_or_history_was_edited(release):
    frozen = json.loads((release / "facts.json").read_text())["frozen_files"]
    assert "store/migrations/0001_initial.sql" in frozen
    assert digests(ROOT, frozen) == frozen


@pytest.mark.parametrize(
    "line",
    [
        "POST /v1/webhooks/deliveries/{id}/retry",
        "POST /v1/webhooks/endpoints body.max_redirects",
        "POST /v1/webhooks/endpoints body.timeout_seconds defaults to 15",
        'POST /v1/webhooks/endpoints body.signature_scheme lists "hmac_hex"',
        "GET /v1/webhooks/deliveries 200.data[].last_error",
        "command steadyhook publish --file",
        "setting STEADYHOOK_LOG_LEVEL defaults to info",
        "workflow Delivery signal cancel",
    ],
)
def test_the_check_sees_a_thing_disappear(current, line):
    assert broken(current, current - {line}) == [line]


def test_the_check_sees_a_narrower_bound_and_a_new_demand_but_allows_the_opposite(current):
    bound = "POST /v1/webhooks/endpoints body.timeout_seconds maximum"
    demand = "POST /v1/webhooks/endpoints body requires name"
    stricter = current - {f"{bound} 60"} | {f"{bound} 30", demand}
    assert broken(current, stricter) == [demand, f"{bound} 60"]
    assert broken(stricter, current) == []
