"""Marks that several test files share."""

import pytest

without_warnings = pytest.mark.filterwarnings("error", "ignore:unclosed <socket:ResourceWarning")
"""A warning fails the test, unless it is of a socket that an earlier test's Kafka client left."""
