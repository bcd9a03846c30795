import pytest


@pytest.fixture
def settings(settings):
    """The transport is the same in both modes, and this one is quicker."""
    return settings | {"first_attempt": "direct"}
