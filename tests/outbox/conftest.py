import pytest

from tests.support.client import ADMIN_KEY
from tests.support.outbox import RelayProcess


@pytest.fixture
def start_relay(application, stack, tmp_path):
    def start(*flags, key=ADMIN_KEY, database_url=None, api_url=None):
        addresses = (database_url or application.url, api_url or stack.url)
        return stack.enter_context(RelayProcess(tmp_path, *addresses, key, *flags))

    return start
