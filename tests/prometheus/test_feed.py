"""From a real Prometheus to a real Kafka, and on to the pager."""

import json
import random
import signal
import time
from contextlib import ExitStack, closing, contextmanager
from itertools import count, pairwise
from threading import Event

import pytest
from confluent_kafka import Producer, consistent, murmur2

from shiftwatch.formats.native import is_history
from shiftwatch.formats.times import parse_time
from shiftwatch.kafka.clients import Clients
from shiftwatch.kafka.sender import Sender
from shiftwatch.prometheus import api
from shiftwatch.prometheus.bookmark import Bookmark, Mark
from shiftwatch.prometheus.feed import Feed
from shiftwatch.prometheus.queries import Queries
from shiftwatch.settings import Settings
from tests.support import forks, monitoring
from tests.support.past import ROWS, SPAN, START, STEP
from tests.support.process import flags, shiftwatch, wait_until
from tests.support.site import Site


@pytest.fixture
def site(broker, tmp_path):
    with closing(Site(broker, tmp_path, arl=1e9, min_effect=10)) as running:
        yield running


def sent(site):
    """Each stream's times in milliseconds, each with whether it is history."""
    streams = {}
    for message in site.read(site.input):
        moment = parse_time(json.loads(message.value())["timestamp"]) // 10**6
        streams.setdefault(message.key().decode(), []).append((moment, is_history(message.headers())))
    return streams


class Killed(Exception):
    pass


def feed(site, url, *, dies_after=None, history=False, afresh=False, stop=None, **options):
    settings = Settings(**site.where, prometheus=url, **{"query": ["node_load1"]} | SPAN | options)
    clients, left = Clients(settings), iter(range(dies_after or 10**9))

    class Mortal(Sender):
        def send(self, stream, rows):
            for row in range(len(rows.values)):
                if next(left, None) is None:
                    self.flush()
                    raise Killed
                super().send(
                    stream, rows._replace(values=rows.values[row : row + 1], times=rows.times[row : row + 1])
                )

    with (
        closing(Bookmark(clients, site.cluster, site.input)) as bookmark,
        closing(Queries(settings, print, print)) as queries,
    ):
        running = Feed(queries, Mortal(clients, site.input, mark=bookmark.header), bookmark, print)
        running.run(stop or Event(), history=history, follow=bool(stop), afresh=afresh)
    return running.rows


def test_a_feed_that_dies_in_mid_page_goes_on_with_no_gap_or_double(site, server):
    """The second run dies before it has caught up with what the first sent of db-0."""
    for rows in (2 * 64 + 200, 100):
        with pytest.raises(Killed):
            feed(site, server.url, dies_after=rows, history=True, until=str(START + 399 * STEP))
    assert feed(site, server.url) == 2 * ROWS - 428
    expected = [((START + row * STEP) * 1000, row < 400) for row in range(ROWS)]
    assert sent(site) == {"node/db-0": expected, "node/db-1": expected}
    assert (feed(site, server.url), feed(site, server.url, afresh=True)) == (0, 2 * ROWS)


def test_a_follower_outlasts_an_outage_and_sends_what_it_missed(site, server, monkeypatch):
    monkeypatch.setattr(api, "FIRST_WAIT", 0.002)
    stop, requests = Event(), count()

    def fault(_headers):
        if (number := next(requests)) > 16:
            stop.set()
        return 503 if 5 <= number < 8 + api.TRIES else None

    live = {"query": ["time()"], "since": None, "until": None, "step": "100ms", "query_delay": 0}
    with monitoring.proxy(server.url, fault) as url:
        assert feed(site, url, stop=stop, **live) > 10
    assert {later[0] - row[0] for row, later in pairwise(sent(site)["prometheus"])} == {100}


def test_a_stale_answer_about_the_topic_does_not_lose_the_bookmark(site, monkeypatch):
    describe, stale = site.cluster.describe, iter([True, False] * 2)
    monkeypatch.setattr(site.cluster, "describe", lambda topic: None if next(stale, 0) else describe(topic))
    with closing(Bookmark(Clients(site.settings), site.cluster, site.input)) as bookmark:
        bookmark.save(mark := Mark(5, 3, is_exact=True))
        assert bookmark.load() == (mark, {})


def send_history(where, server, *words):
    source = {"prometheus": server.url, "query": "node_load1", "step": SPAN["step"]}
    span = {"since": START, "until": START + STEP}
    done = shiftwatch("send", "--history", *flags(where | source | span), *words)
    assert done.returncode == 0, done.stderr
    return " ".join(done.stderr.split())


def test_the_first_run_makes_its_topic(site, server):
    assert "Sent 4 rows" in send_history(site.where | {"input_topics": f"{site.name}-new"}, server)


def test_history_for_a_topic_that_java_fills_goes_where_java_puts_it(site, server):
    site.cluster.grow(site.input, 7)
    keys = [b"node/db-0", b"node/db-1"]
    assert [murmur2(key, 7) for key in keys] != [consistent(key, 7) for key in keys]
    java = Producer(site.properties | {"partitioner": "murmur2"})
    site.send([(key, b"[1]", None, 0) for key in keys], producer=java)
    before = site.ends(site.input)
    assert "another kind of client" not in send_history(site.where, server)
    settings = Settings(**site.where, prometheus=server.url, query=["node_load1"], step=SPAN["step"])
    with closing(Bookmark(Clients(settings), site.cluster, site.input)) as bookmark:
        assert bookmark.last_partitioner() == "java"
    again = [message for message in site.read(site.input) if message.offset() >= before[message.partition()]]
    assert {(one.key(), one.partition()) for one in again} == {(key, murmur2(key, 7)) for key in keys}


@contextmanager
def running(log, *words):
    process = forks.start("tests.support.tethered", words, log, log)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        print(log.read_text())


def test_a_backtest_then_history_then_a_live_shift_that_pages_once(site, tmp_path):
    """db-old shifted in the past, and db-live shifts while it is followed."""
    points, step, noise, level = 11_500, 0.25, random.Random(0), 100
    with ExitStack() as stack:
        hook = stack.enter_context(monitoring.webhook())
        pager = stack.enter_context(
            monitoring.Alertmanager(tmp_path / "pager", monitoring.route_to(hook))
        ).start()
        target = stack.enter_context(monitoring.exporter(lambda: f"queue {level + noise.uniform(-1, 1)}\n"))
        config = monitoring.scraping("db", target, instance="db-live")
        server = stack.enter_context(monitoring.Prometheus(tmp_path / "server", config))
        now = int(time.time())
        times = [now - (points - row) * step for row in range(points)]
        old, live = ([100 + noise.uniform(-1, 1) for _ in times[1:]] + [100] for _ in range(2))
        old[11_200:] = [value + 50 for value in old[11_200:]]
        series = {
            f'queue{{job="db",instance="{name}"}}': zip(times, xs, strict=True)
            for name, xs in [("db-old", old), ("db-live", live)]
        }
        server.backfill(series).start()
        source = [
            *flags({"prometheus": server.url, "query": 'queue{job="db",instance!=""}', "step": "250ms"})
        ]
        source += ["--query-delay=1s"]

        done = shiftwatch("replay", *source, "--since=1h", f"--until={times[-1]}", "--arl=1e9")
        spike, alarm, of_service = map(json.loads, done.stdout.splitlines())
        assert (alarm["worsens"], of_service["stream"]) == (spike["id"], "service:db")
        assert (alarm["stream"], parse_time(alarm["change_time"])) == ("db/db-old", parse_time(times[11_200]))
        assert f"{2 * points:,} rows of 2 streams: 3 changes" in done.stderr

        assert site.command("send", "--history", *source, f"--since={times[10_500]}").returncode == 0
        site.start_worker(signals="shift")  # This route pages for warnings too, and so for a spike.
        forwarding = {
            "alertmanager_urls": pager.url,
            "alerts_topic": site.settings.alerts_topic,
            "metrics_port": 0,
        }
        forwarding |= {name: site.options[name] for name in ("bootstrap_servers", "group_id", "metrics_host")}
        stack.enter_context(running(tmp_path / "forward", "forward", *flags(forwarding)))
        follow = [tmp_path / "follow", "send", "--follow", *source, *flags(site.where)]
        with running(*follow):
            ends = sum(site.ends(site.input))
            wait_until(lambda: sum(site.ends(site.input)) > ends + 20, "it follows")
        level = 200
        with running(*follow) as follower:
            wait_until(hook.notified, "the pager hears of the shift")
            ends = sum(site.ends(site.input))
            wait_until(lambda: sum(site.ends(site.input)) > ends + 20, "it goes on")
            follower.send_signal(signal.SIGTERM)
            assert follower.wait(30) == 0
        site.wait_until_consumed()
        assert hook.notified() == [("firing", "db/db-live")]
        assert [alarm["stream"] for alarm in site.alarms()] == ["db/db-live"]
        # db-old has no scrape that could fail, so Prometheus gives its last value at every step.
        assert {later[0] - row[0] for row, later in pairwise(sent(site)["db/db-old"])} == {250}
