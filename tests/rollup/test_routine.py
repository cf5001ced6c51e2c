"""Routine leaves a service's totals as they were. Each case has a twin in which it does not."""

import numpy as np
import pytest

from tests.support.pods import AT, CPU, LATENCY, REQUESTS, UP, Pods

LOAD = [REQUESTS, CPU]


def scale_out(fleet, taken_over):
    for pod in fleet.add("web", 6) + fleet.add("web", 6 * taken_over, born=AT):
        pod.x[AT:, LOAD] *= 0.4 if not taken_over else 0.5


def retire(fleet, taken_over):
    *others, leaving = fleet.add("web", 5)
    leaving.x[AT:], leaving.gone = [np.nan] * UP + [0], AT + 15
    for pod in others:
        pod.x[AT:, LOAD] *= 1.25 if taken_over else 1


def drain(fleet, taken_over):
    *others, drained = fleet.add("web", 4)
    drained.x[AT:, LOAD] = 0
    for pod in others:
        pod.x[AT:, LOAD] *= 4 / 3 if taken_over else 1


def scale_in(fleet, _):
    fleet.add("web", 6, gone=AT)
    for pod in fleet.add("web", 6):
        pod.x[AT:, LOAD] *= 2


def restart_in_turn(fleet, _):
    for number, pod in enumerate(pods := fleet.add("web", 8)):
        down = slice(AT + 8 * number, AT + 8 * number + 6)
        for other in pods:
            other.x[down, LOAD] *= 8 / 7
        pod.x[down] = [np.nan] * UP + [0]


@pytest.mark.parametrize("routine", [scale_out, scale_in, retire, drain, restart_in_turn])
def test_routine_pages_nobody_and_leaves_nothing_open(routine):
    routine(fleet := Pods(), True)
    outcome = fleet.play()
    assert outcome.alarms
    assert outcome.pages == []
    assert [one["summary"] for one in outcome.incidents if not one["ending"]] == []
    assert not any(monitor.open_changes for monitor in outcome.replay.monitors.values())


@pytest.mark.parametrize("routine", [scale_out, retire, drain])
def test_the_same_pages_once_if_the_requests_are_lost(routine):
    routine(fleet := Pods(), False)
    assert len(fleet.play().pages) == 1


def test_a_services_lost_requests_stay_open_when_its_members_have_settled():
    scale_out(fleet := Pods(), False)
    outcome = fleet.play()
    assert {alarm.ending for alarm in outcome.alarms if alarm.kind == "recovery"} == {"accepted"}
    assert outcome.pages[0]["ending"] is None


def test_a_member_that_is_slow_under_its_new_load_is_not_excused():
    scale_in(fleet := Pods(), True)
    fleet.pods[-1].x[AT:, LATENCY] *= 5
    [page] = fleet.play().pages
    assert page["ending"] is None


def test_a_host_that_is_down_pages_where_no_traffic_can_speak_for_it():
    retire(fleet := Pods(), True)
    for pod in fleet.pods:
        pod.names = ("threads", *pod.names[1:])
    assert len(fleet.play().pages) == 1
