"""What every test shares: a clean environment, repeatable examples, and a real broker on request."""

import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from shiftwatch.service.logs import configure_logs
from tests.support import schedule
from tests.support.broker import BrokerUnavailable, shared_broker, start_trio

IN_CI = os.environ.get("CI", "").lower() == "true"

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


def pytest_configure():
    configure_logs("error", "text")
    gc.set_threshold(50_000)  # numba and the collected tests leave many objects to walk at each collection.
    # Here and not in a fixture, so that imports, wider fixtures and child processes are covered too.
    for name in list(os.environ):
        if name.upper().startswith("SHIFTWATCH_"):
            del os.environ[name]
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Its idle threads spin, and a fork must have none.


@pytest.fixture(scope="session")
def broker(tmp_path_factory, worker_id):
    """Real Kafka, shared by the whole run. A test that kills a broker starts its own."""
    own = tmp_path_factory.getbasetemp()
    return shared_broker(own if worker_id == "master" else own.parent)


@pytest.fixture(scope="module")
def _trio():
    """Not for the session, because even idle brokers keep the cores busy."""
    with start_trio() as running:
        yield running


@pytest.fixture
def trio(_trio):
    """Three real brokers, shared by a module. A test may harm them, and the next finds them whole."""
    _trio.heal()
    return _trio


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        imports_the_rig = hasattr(getattr(item, "module", None), "start_broker")
        if imports_the_rig or {"broker", "trio"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.kafka)
    schedule.arrange(items)


def skip_without_a_broker():
    try:
        return (yield)
    except BrokerUnavailable as missing:
        pytest.skip(str(missing))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    return (yield from skip_without_a_broker())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    return (yield from skip_without_a_broker())


def fail_a_skip_in_ci(report):
    if IN_CI and report.skipped and not hasattr(report, "wasxfail"):
        _, _, reason = report.longrepr
        report.outcome = "failed"
        report.longrepr = f"No test may be skipped in CI. {reason}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return fail_a_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return fail_a_skip_in_ci((yield))
