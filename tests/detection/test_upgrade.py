"""What the first release stored, and what was written against it, still works."""

import os
import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from shiftwatch import Alarm, Monitor, MonitorConfig
from shiftwatch.settings import Settings
from tests.support import released
from tests.support.hosts import Host
from tests.support.watching import blamed

SNAPSHOTS = """
import copy, dataclasses
from shiftwatch import Monitor, MonitorConfig
rows, times, names, ages = given
monitor, alarms, result = Monitor(MonitorConfig(arl=1e5), stream="web", origin="o"), [], {}
for start, age in zip([0, *ages], ages):
    alarms += map(dataclasses.asdict, monitor.update(rows[start:age], times[start:age], names))
    result[age] = copy.deepcopy(monitor.snapshot()), list(alarms), set(monitor.statistics)
"""
INTERFACE = """
import dataclasses
from shiftwatch import Alarm, Monitor
from shiftwatch.settings import Settings
result = (
    Settings().model_dump(mode="json"),
    [field.name for field in dataclasses.fields(Alarm)],
    [name for name in dir(Monitor) if not name.startswith("_")],
)
"""
OUTAGE, LATER = slice(1500, 1700), slice(2100, 2200)
AGES = [0, 1, 2, 10, 30, 120, 200, 1400, 1510, 1650]


@pytest.fixture(scope="module")
def history():
    """A host with a counter, a constant and a metric that is missing; an outage, and a later fault."""
    host = Host(np.random.default_rng(0), days=2)
    host["requests"][OUTAGE] = host["bytes"][OUTAGE] = 0
    host["latency"][LATER] *= 3
    host["sent_total"], host["workers"] = np.cumsum(host["bytes"].round()), np.full(host.size, 8.0)
    host["late"] = np.where(host.row > 1395, 1.0, np.nan)
    given = host.rows(), host.times, list(host)
    return given, released.run(released.FIRST, SNAPSHOTS, (*given, AGES))


@pytest.mark.parametrize("age", AGES)
def test_a_snapshot_goes_on_with_no_new_training(history, age):
    (rows, times, names), stored = history
    snapshot, published, detectors = stored[age]
    monitor = Monitor.from_snapshot(snapshot)
    assert (monitor.rows, monitor.training_progress) == (age, min(age / 200, 1))
    assert set(monitor.statistics) == set(monitor.thresholds) == detectors
    monitor = Monitor.from_snapshot(monitor.snapshot())
    alarms = monitor.update(rows[age:], times[age:], names)
    spikes = {alarm.id for alarm in alarms if alarm.nature == "spike"}
    *outage, recovery, later, _ = (alarm for alarm in alarms if not spikes & {alarm.id, alarm.resolves})
    [change_id] = [alarm["id"] for alarm in published] + [alarm.id for alarm in outage]
    assert (recovery.resolves, bool(published)) == (change_id, age > OUTAGE.start)
    assert OUTAGE.stop < recovery.index < OUTAGE.stop + 60
    assert (later.change_index, blamed(later)) == (LATER.start, {"latency"})


def test_no_setting_default_field_or_method_has_gone():
    defaults, alarm_fields, methods = released.run(released.FIRST, INTERFACE, None)
    now = Settings().model_dump(mode="json")
    # Unset, it is still an hour for an alarm that does not say for how long its change is open.
    assert (defaults.pop("alert_hold"), Settings().hold_seconds) == ("PT1H", 3600)
    assert {name: now[name] for name in defaults} == defaults
    assert set(alarm_fields) <= {field.name for field in fields(Alarm)}
    assert set(methods) <= set(dir(Monitor))


@pytest.mark.parametrize(
    ("given", "rule"),
    [({}, "harm"), ({"severity_by": "impact"}, "impact"), ({"critical_magnitude": 5}, "magnitude")],
)
def test_a_dump_of_the_settings_keeps_their_severity(given, rule):
    dump = MonitorConfig(**given).model_dump()
    assert MonitorConfig(**dump).severity_by == rule
    assert MonitorConfig(**dump | {"critical_magnitude": 9}).severity_by == "magnitude"


def test_the_released_example_producer_still_finds_its_imports():
    example = Path(
        released.environment(released.FIRST)["PYTHONPATH"].split(os.pathsep)[1], "deploy/compose/fleet.py"
    )
    imports = re.findall(r"^from shiftwatch.*", example.read_text(), re.MULTILINE)
    assert len(imports) > 2
    exec("\n".join(imports), {})
