import json
import re
import socket
import urllib.request
from contextlib import ExitStack
from urllib.parse import quote

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.world import wait_until

HOSTILE = "<script>document.title='owned'</script>"
CHROMIUM_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture
def page(program):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium"), args=CHROMIUM_FLAGS
        )
        expect.set_options(timeout=20_000)
        yield browser.new_page()
        browser.close()


def test_the_page_searches_plots_refreshes_and_keeps_names_as_text(world, page):
    p_values = [1e-9 if n % 50 == 49 else 0.5 for n in range(250)]
    world.send([{"stream": HOSTILE, "p_value": p} for p in p_values] + world.events(300))
    service, requests, errors = world.serve().ready(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(service.url)
    rows = page.locator("#streams tr")
    expect(page.locator("#health")).to_have_text("ready")
    expect(rows).to_have_count(13)

    page.fill("#search", "<SCRIPT>")
    expect(rows.locator("td")).to_have_text([HOSTILE, "lord, alpha 0.05", "250", "5", "0.0248"])
    rows.locator("a").click()
    expect(page.locator("#name")).to_have_text(HOSTILE)
    expect(page.locator("#plot .discovery")).to_have_count(2)  # of the last 100 tests
    expect(page.locator("#plot .test")).to_have_count(98)

    world.send([{"stream": HOSTILE, "p_value": 0}])
    expect(page.locator("#plot .discovery")).to_have_count(3)
    service.stop()
    expect(page.locator("#health")).to_have_text("not answering")
    assert (page.title(), errors) == ("fdrstream", [])
    assert all(url.startswith(service.url) for url in requests)


def test_many_streams_give_bounded_pages_and_alert_streams_keep_their_series(world):
    odd = ['a"b\\c\nd', "alerts/läte/x", "..", '"quoted"']
    names = [f"s{n}" for n in range(100_000)] + odd
    world.send([{"stream": name, "p_value": 0.5} for name in names])
    service = world.serve(metrics__prefer='alerts/*,a"*')
    wait_until(lambda: service.metric("streams") == len(names))
    exported = {sample.labels["stream"] for sample in service.samples("stream_tests")}
    assert len(exported) == 200
    assert service.log.count("opened a stream of their own") == 1
    assert "has its name in quotes" in service.log
    assert exported >= set(odd[:2])
    assert service.metric("streams_not_exported") == len(names) - 200
    listing = json.loads(service.get("/streams")[1])
    assert (listing["total"], len(listing["streams"])) == (len(names), 1000)
    for path, name in (f"/streams/{quote(odd[1])}", odd[1]), ("/streams/?name=..", ".."):
        assert json.loads(service.get(path)[1])["stream"] == name
    assert [service.get(path)[0] for path in ("/streams/none", "/streams?limit=x", "/x")] == [
        404,
        400,
        404,
    ]


def test_slow_and_rude_clients_stall_neither_the_consumer_nor_the_probes(world):
    service = world.serve().ready()
    address = "127.0.0.1", int(service.url.rsplit(":", 1)[1])
    manners = [b"", b"GET /metr", b"\xff\0junk\r\n\r\n", b"GET /metrics HTTP/1.1\r\n\r\n" * 20]
    with ExitStack() as stack:
        for text in manners * 15:
            stack.enter_context(socket.create_connection(address)).sendall(text)
        world.send(world.events(2000))
        world.judge()
        assert service.get("/healthz") == service.get("/readyz") == (200, "ok\n")
    with pytest.raises(urllib.error.HTTPError, match="405"):
        urllib.request.urlopen(service.url + "/streams", data=b"")


def test_a_link_leads_to_discoveries_and_looks_on_an_instance_that_owns_neither(world, page):
    def look(name, day, z):
        return {"stream": "a b&#+", "id": name, "z_statistic": z, "progress": day / 10}

    world.create(world.input, partitions=1)
    world.send([look(name, day, 1) for day in (1, 2, 3) for name in (HOSTILE, "b", "c", "d")])
    settings = {"partitions": 1, "limits__max_open_hypotheses": 5}
    pair = [world.serve("--procedure=looks_lond", **settings) for _ in range(2)]
    wait_until(lambda: sorted(len(service.ready().partitions()) for service in pair) == [0, 1])
    other, errors = min(pair, key=lambda service: service.partitions()), []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: errors.append((message.text, message.location)))
    wait_until(lambda: sum(service.metric("open_hypotheses") for service in pair) == 4)
    page.goto(f"{other.url}/#stream=a+b%26%23%2B")  # as the alert writes it
    expect(page.locator("#open tr")).to_have_count(4)
    expect(page.locator("#notices")).to_contain_text("holds 4 open hypotheses")
    page.fill("#open-search", "<SCRIPT>")
    expect(page.locator("#open a")).to_have_text([HOSTILE])
    page.click("#open a")
    expect(page.locator("#hypothesis-name")).to_have_text(HOSTILE)
    expect(page.locator("#trail .test")).to_have_count(3)

    world.send([look(HOSTILE, 4, -6)])
    expect(page.locator("#trail .discovery")).to_have_count(1)
    expect(page.locator("#standing")).to_have_text("a discovery at look 4")
    expect(page.locator("#notices")).to_be_empty()
    page.click("h1 a")
    expect(page.locator("#discoveries-of")).to_have_text("in all streams")
    when = re.compile(r"^20\d\d-\d\d-\d\d \d\d:\d\d:\d\d ")
    expect(page.locator("#discoveries td")).to_have_text(
        [when, "a b&#+", HOSTILE, "▼ less", "1.97e-9", "9.87e-8", "0.00268"]
    )
    assert (page.title(), errors) == ("fdrstream", [])

    next(service for service in pair if service is not other).stop()
    wait_until(lambda: other.metric("open_hypotheses") == 3)  # restored with the home
    page.click("#discoveries a >> nth=1")
    expect(page.locator("#open a")).to_have_text(["b", "c", "d"])
    expect(page.locator("#trail .test")).to_have_count(3)
    expect(page.locator("#closed .discovery").first).to_be_visible()


def test_times_have_one_form_at_any_hour_and_in_any_zone(world, page):
    url, shown = world.serve().ready().url, []
    for zone in "UTC", "Asia/Kolkata", "America/St_Johns":
        there = page.context.browser.new_page(timezone_id=zone)
        there.goto(url)
        shown.append(there.evaluate("import('./dom.js').then((dom) => dom.localTime(1767229507))"))
    assert shown == [
        "2026-01-01 01:05:07 UTC",
        "2026-01-01 06:35:07 UTC+05:30",
        "2025-12-31 21:35:07 UTC-03:30",
    ]
