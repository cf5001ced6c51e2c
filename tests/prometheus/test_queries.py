"""Reading a real Prometheus."""

import json
import ssl
from contextlib import closing

import httpx
import numpy as np
import pytest
import trustme

from shiftwatch.backtest.replay import Replay
from shiftwatch.errors import ConfigError, InputError, ShiftwatchError
from shiftwatch.prometheus import api, tabulation
from shiftwatch.prometheus.queries import Queries
from shiftwatch.settings import Settings, load_settings
from tests.support.monitoring import PASSWORD, PASSWORD_HASH, Prometheus, exporter, proxy, scraping
from tests.support.past import LATENCIES, LOADS, ROWS, SPAN, START, STEP
from tests.support.process import flags, shiftwatch, wait_until


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(api, "FIRST_WAIT", 0.001)


def blocks(url, *queries, notes=None, **options):
    settings = Settings(prometheus=url, query=queries, **SPAN | options)
    with closing(Queries(settings, ([] if notes is None else notes).append, lambda _: None)) as source:
        return list(source.blocks())


def columns(*arguments, **options):
    """By stream and metric."""
    found = {}
    for stream, rows in blocks(*arguments, **options):
        for name, column in zip(rows.names, rows.values.T.tolist(), strict=True):
            found.setdefault((stream, name), []).extend(column)
    return found


def test_pages_join_without_a_gap_or_a_double_under_the_servers_limit(server):
    notes = []
    found = blocks(server.url, '{job=~"node|api"}', notes=notes)
    pages = [rows for stream, rows in found if stream == "node/db-0"]
    whole = {"query": '{job=~"node|api"}', "start": SPAN["since"], "end": SPAN["until"], "step": STEP}
    assert "too many samples" in server.client.post("/api/v1/query_range", data=whole).text
    assert [time for page in pages for time in page.times] == [
        (START + k * STEP) * 10**9 for k in range(ROWS)
    ]
    np.testing.assert_array_equal(np.concatenate([page.values for page in pages]), LOADS[:1].T)
    assert pages[0].labels == {"job": "node", "instance": "db-0", "env": "prod"}
    assert notes == [
        f"{server.url}: runtime, info and clock metrics are not watched: go_goroutines; see --include"
    ]


def test_a_histogram_agrees_with_its_observations_and_with_histogram_quantile(server):
    theirs = "theirs=histogram_quantile(0.95, wait_bucket - wait_bucket offset 10s)"
    found = columns(server.url, '{job="api"}', theirs, since=str(START + STEP))
    assert [name for _, name in found] == ["theirs", "wait_count", "wait_mean", "wait_p95"]
    np.testing.assert_allclose(found["api", "wait_mean"], [some.mean() for some in LATENCIES[1:]])
    np.testing.assert_allclose(found["api", "wait_p95"], found["api", "theirs"])


def test_doubled_latency_is_caught(server):
    alarms = Replay(Settings()).alarms(blocks(server.url, '{job="api"}'))
    alarm = next(alarm for alarm in alarms if alarm.index >= 500)
    assert (alarm.change_index, alarm.metrics[0]["name"]) == (500, "wait_mean")


@pytest.mark.parametrize(
    ("queries", "options", "named"),
    [
        (["sum(node_load1)"], {}, [("prometheus", "sum(node_load1)")]),
        (["load=sum(node_load1)", "up==0"], {"stream_name": "fleet"}, [("fleet", "load")]),
        (
            ["node_load1"],
            {"stream_tags": "job"},
            [("node", f"node_load1{{instance=db-{k}}}") for k in (0, 1)],
        ),
        (
            ['{instance="db-0"}', "go_goroutines"],
            {},
            [("node/db-0", "go_goroutines"), ("node/db-0", "node_load1")],
        ),
    ],
)
def test_streams_and_names(server, queries, options, named):
    assert list(columns(server.url, *queries, **options)) == named


def test_what_matches_nothing_is_named(server):
    notes = []
    blocks(server.url, "node_load1", "node_lod5", notes=notes, stream_tags="job,hots")
    assert [note.partition(": ")[2] for note in notes if "types" not in note] == [
        "query: 'node_lod5' matches no series",
        "stream_tags: no series has the label 'hots'",
    ]
    with pytest.raises(InputError, match="no series matches 'node_lod5' from 20"):
        blocks(server.url, "node_lod5")


@pytest.mark.parametrize(
    ("path", "query", "error"),
    [
        ("", "sum(", r"query: 'sum\(': .*parse error"),
        ("", "up[5m]", "range vector"),
        ("/x", "up", "404.*the address"),
    ],
)
def test_a_mistake_is_not_tried_again(server, path, query, error):
    notes = []
    with pytest.raises(ConfigError, match=error):
        blocks(server.url + path, query, notes=notes)
    assert not notes


def test_outages_and_slow_queries_lose_nothing(server):
    faults = iter([503, None, 429, "hang up", None, 504, 502])
    with proxy(server.url, lambda _: next(faults, None)) as url:
        assert columns(url, "load=max(node_load1)") == {("prometheus", "load"): LOADS.max(0).tolist()}
    with proxy(server.url, lambda _: 503) as url, pytest.raises(ShiftwatchError, match="6 tries: HTTP 503"):
        blocks(url, "up")


def test_a_token_and_a_tenant_are_sent_and_the_token_is_never_shown(server, tmp_path):
    (tmp_path / "token").write_text("hunter2\n")
    seen = []
    with proxy(server.url, lambda headers: seen.append(headers) or 401) as url:
        options = {"prometheus": url, "prometheus_token_file": tmp_path / "token", "prometheus_tenant": "a|b"}
        done = shiftwatch("replay", "--query=up", *flags(options))
    assert [(one["Authorization"], one["X-Scope-OrgID"]) for one in seen] == [("Bearer hunter2", "a|b")]
    assert (done.returncode, "HTTP 401: no to Bearer [secret]" in done.stderr) == (2, True)


def test_tls_a_password_and_declared_counters(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        both := tmp_path / "both.pem"
    )
    web = {
        "tls_server_config": {"cert_file": str(both), "key_file": str(both)},
        "basic_auth_users": {"me": PASSWORD_HASH},
    }
    right = {"prometheus_ca_file": ca, "prometheus_username": "me", "prometheus_password": PASSWORD}
    recent = {"since": "5s", "until": None, "step": "100ms", "query_delay": 0}
    page = "# TYPE jobs counter\njobs 7\n# TYPE queue gauge\nqueue 3\n"
    with (
        exporter(lambda: page) as target,
        Prometheus(tmp_path / "server", scraping("app", target), web=web) as server,
    ):
        context = ssl.create_default_context(cafile=ca)
        server.client = httpx.Client(
            base_url=server.url, verify=context, auth=("me", PASSWORD), trust_env=False
        )
        server.start()
        wait_until(lambda: server.query("jobs offset 300ms"), "it has scraped")
        assert [name for _, name in columns(server.url, "jobs", "queue", **right | recent)] == [
            "jobs_total",
            "queue",
        ]
        for wrong, error in [
            ({"prometheus_ca_file": None}, "not trusted"),
            ({"prometheus_password": "not the password"}, "401"),
        ]:
            with pytest.raises(ConfigError, match=error):
                blocks(server.url, "jobs", **right | recent | wrong)


def test_a_native_histogram_is_summed_up_like_any_other():
    def point(row):
        buckets = [[0, "1", "2", str(90 * row)], [0, "2", "4", str(10 * row)]]
        return [START + row * STEP, {"count": str(100 * row), "sum": str(170 * row), "buckets": buckets}]

    reply = {"data": {"result": [{"metric": {"__name__": "wait"}, "histograms": [point(1), point(2)]}]}}
    with exporter(lambda: json.dumps(reply)) as target:
        found = columns(f"http://{target}", "wait", since=str(START + 2 * STEP), until=str(START + 2 * STEP))
    assert {name: value for (_, name), [value] in found.items()} == {
        "wait_count": 200,
        "wait_mean": 1.7,
        "wait_p95": 3,
    }


@pytest.mark.parametrize(
    ("setting", "error"),
    [
        ({"prometheus": "http://me:hunter2@host"}, "prometheus: give credentials as prometheus_username"),
        ({"prometheus": "host:9090"}, "prometheus: should look like http://host:9090"),
        ({"since": "14"}, "since: should be a time ago"),
        ({"since": "14y"}, "since: should be a time ago"),
        ({"prometheus_tenant": "a\r\nX: y"}, "prometheus_tenant: "),
    ],
)
def test_a_wrong_setting_is_named(setting, error):
    with pytest.raises(ConfigError, match=error):
        load_settings(setting)


def names_by_page(monkeypatch, *answers):
    """The name of `jobs` on three pages. `answers` are to requests for types: a status, or the types."""
    left = iter(answers)

    def answer(request):
        if request.url.path.endswith("metadata"):
            if isinstance(given := next(left), int):
                return httpx.Response(given)
            return httpx.Response(200, json={"data": {name: [{"type": given[name]}] for name in given}})
        series = {"metric": {"__name__": "jobs"}, "values": [[START, "7"]]}
        return httpx.Response(200, json={"data": {"result": [series]}})

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", lambda _, request: answer(request))
    monkeypatch.setattr(tabulation, "_TYPES_INTERVAL", 0)
    settings = Settings(prometheus="http://127.0.0.1:1", query=["jobs"], **SPAN)
    with closing(Queries(settings, print, print)) as source:
        times = source.span()[:1]
        return [page.blocks[0][1].names[0] for _ in range(3) for page in source.pages(times)]


@pytest.mark.parametrize(
    ("answers", "names"),
    [
        ([503] * 4 + [{"jobs": "counter"}], ["jobs_total"] * 3),
        ([{}, {"jobs": "counter"}], ["jobs", "jobs_total", "jobs_total"]),
        ([{"other": "gauge"}, {"jobs": "counter"}], ["jobs", "jobs_total", "jobs_total"]),
        ([{"jobs": "gauge"}], ["jobs"] * 3),
        ([404, 403, 501], ["jobs"] * 3),
    ],
)
def test_only_a_given_type_settles_a_name(monkeypatch, answers, names):
    assert names_by_page(monkeypatch, *answers) == names


def test_an_outage_of_the_types_is_not_a_refusal(monkeypatch):
    with pytest.raises(ShiftwatchError, match="6 tries: HTTP 503"):
        names_by_page(monkeypatch, *[503] * api.TRIES)
