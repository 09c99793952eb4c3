"""The pages in headless Chromium, against a service with API keys."""

import base64
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from tests.plots.versions import FITS, MARKUP
from tests.support.processes import Service, eventually

pytestmark = pytest.mark.slow

READ_KEY, TRAIN_KEY, ADMIN_KEY = "a-key-that-only-reads", "a-key-that-may-train", "a-key-that-may-do-all"
MOTORETTES = Path(__file__).parents[2] / "service" / "cli" / "motorettes.csv"
BROKEN_IMAGES = "return [...document.images].filter(image => !image.naturalWidth).map(image => image.src)"
OVERFLOWING = """return [document.documentElement, ...document.querySelectorAll('.card')]
    .filter(box => box.scrollWidth > box.clientWidth).map(box => box.innerText.slice(0, 80))"""


@pytest.fixture(scope="module")
def browser():
    from tests.pages.chromium import start_chromium  # needs selenium, which the default suite does not

    with start_chromium() as started:
        yield started


@pytest.fixture(scope="module")
def keyed(tmp_path_factory, browser):
    """The service, and its front page before anything was trained. The browser has logged in."""
    keys = f"read:{READ_KEY},train:{TRAIN_KEY},admin:{ADMIN_KEY}"
    service = Service(tmp_path_factory.mktemp("keyed"), api_keys=keys).start()
    try:
        browser.get(service.url.replace("//", f"//anyone:{TRAIN_KEY}@"))
        service.empty_page = text_of(browser, "main")
        for name in ("weibull", "cox", "markup"):
            service.train(name, **FITS[name], description=MARKUP, headers={"Authorization": f"Bearer {ADMIN_KEY}"})
        yield service
    finally:
        service.stop()


def text_of(browser, selector):
    return browser.find_element("css selector", selector).text


def set_width(browser, width):
    metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


def press(browser, selector):
    """Click, and wait for the next page."""
    before = browser.find_element("tag name", "html")
    browser.find_element("css selector", selector).click()
    eventually(lambda: browser.find_elements("tag name", "html") not in ([], [before]))


def choose(browser, name, label):
    browser.find_element("xpath", f"//select[@name='{name}']/option[.='{label}']").click()


@contextmanager
def other_site(folder, html):
    """The address of a page on another port of this machine."""
    (folder / "index.html").write_text(html)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://localhost:{server.server_port}/"
        server.shutdown()


def test_an_empty_service_says_how_to_begin(keyed):
    assert "wearout train" in keyed.empty_page


def test_pages_and_plots_need_a_key(keyed):
    for path in ("/", "/v1/models/weibull/versions/1/report", "/v1/models/weibull/versions/1/plots/hazard.svg"):
        assert keyed.get(path).headers["WWW-Authenticate"].startswith("Basic")


@pytest.mark.parametrize("width", [1280, 390])
@pytest.mark.parametrize("name", ["weibull", "cox", "markup"])
def test_a_page_loads_whole_and_fits_the_window(browser, keyed, name, width):
    set_width(browser, width)
    browser.get(keyed.url)
    assert not browser.execute_script(OVERFLOWING)

    browser.find_element("link text", name).click()

    assert text_of(browser, ".description") == MARKUP
    assert browser.find_elements("tag name", "img") and not browser.execute_script(BROKEN_IMAGES)
    assert not browser.execute_script(OVERFLOWING)
    assert not browser.get_log("browser")  # where the policy would report what it blocked


def test_the_what_if_form_redraws_without_scripts(browser, keyed):
    browser.get(f"{keyed.url}/v1/models/cox/versions/1/report")
    browser.find_element("name", "load").send_keys("12")
    browser.find_element("css selector", "option[value='24V']").click()

    browser.find_element("tag name", "button").click()

    eventually(lambda: "load=12" in browser.current_url)
    assert not browser.find_elements("tag name", "script")
    assert "load = 12, supply = 24V" in text_of(browser, "#figures")
    assert "These conditions were not tested" in text_of(browser, "#warnings")
    assert '{"load": 12.0, "supply": "24V"}' in text_of(browser, "#request")
    assert "Authorization: Bearer" in text_of(browser, "#request") and TRAIN_KEY not in browser.page_source
    assert browser.find_element("tag name", "img").get_attribute("src").endswith("?load=12&supply=24V")


def test_from_a_spreadsheet_to_its_report_on_a_phone(browser, keyed, tmp_path):
    set_width(browser, 390)
    (tmp_path / "Motor test.csv").write_text(MOTORETTES.read_text().replace("3444", "n/a"))
    browser.get(f"{keyed.url}/train")
    browser.find_element("name", "file").send_keys(str(tmp_path / "Motor test.csv"))
    press(browser, "button")
    assert text_of(browser, "td.faulty") == "n/a" and not browser.execute_script(OVERFLOWING)

    browser.find_element("name", "file").send_keys(str(MOTORETTES))
    browser.execute_script("document.querySelector('[name=covariate]').scrollIntoView()")
    choose(browser, "covariate", "temp_c")
    choose(browser, "effect", "Arrhenius (°C)")
    press(browser, "[name=check]")
    assert "17 failures and 23 suspensions" in text_of(browser, "#outcome")
    press(browser, "[name=train]")

    eventually(lambda: browser.current_url.endswith("/motor-test/versions/1/report"), 60)
    assert "activation energy, eV\n0.838" in text_of(browser, "#coefficients")
    assert not browser.get_log("browser")


def test_a_form_on_another_site_cannot_use_the_login(browser, keyed, tmp_path):
    form = f'<form method="post" enctype="multipart/form-data" action="{keyed.url}/train"><button>Go</button></form>'
    with other_site(tmp_path, form) as address:
        browser.get(address)
        press(browser, "button")

    assert "only from this service's own pages" in text_of(browser, "main")
    assert "403" in browser.get_log("browser")[-1]["message"]


@pytest.mark.parametrize("width", [1280, 390])
def test_a_report_leads_to_a_comparison(browser, keyed, width):
    set_width(browser, width)
    browser.get(f"{keyed.url}/v1/models/weibull/versions/1/report?temp_c=190")
    press(browser, ".links a:last-child")
    browser.find_element("name", "candidate.temp_c").send_keys("170")

    press(browser, "button")

    assert text_of(browser, "#ratios").count("better") == 3
    assert browser.find_elements("tag name", "img") and not browser.execute_script(BROKEN_IMAGES)
    assert not browser.execute_script(OVERFLOWING) and not browser.get_log("browser")


def test_the_api_reference_opens_on_training_and_predictions(browser, keyed):
    browser.get(f"{keyed.url}/docs")

    eventually(lambda: browser.find_elements("css selector", ".opblock-tag"))
    headings = [each.get_attribute("data-tag") for each in browser.find_elements("css selector", ".opblock-tag")]
    assert headings[:2] == ["Training", "Predictions"]


def test_a_report_prints_on_a_few_pages(browser, keyed):
    browser.get(f"{keyed.url}/v1/models/weibull/versions/1/report")

    printed = base64.b64decode(browser.print_page())

    assert 2 <= printed.count(b"/Type /Page\n") <= 5


def test_a_page_of_another_origin_shows_a_plot(browser, service, tmp_path):
    service.train("embedded")
    with other_site(tmp_path, f'<img src="{service.url}/v1/models/embedded/versions/1/plots/survival.svg">') as address:
        browser.get(address)

    assert browser.find_elements("tag name", "img") and not browser.execute_script(BROKEN_IMAGES)
