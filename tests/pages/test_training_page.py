"""The training page, with its form sent as a browser sends it."""

import html
import io
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import pytest

from service.app import create_app
from service.pages.training_fields import FIELDS
from service.settings import Settings
from tests.pages.reading import BROWSER, words
from tests.support.processes import Service
from wearout.models.training import TrainingSchema

EXAMPLES = Path(__file__).parents[2] / "examples" / "data"
OWN_PAGE = BROWSER | {"Sec-Fetch-Site": "same-origin"}
LIVES = b"hours,failed\n" + b"".join(b"%d,%d\n" % (100 * row, row % 3 > 0) for row in range(1, 31))
CODED = b"time,state\n10,kaputt\n20,kaputt\n35,heil\n40,kaputt\n50,\n"


class Form(HTMLParser):
    """The fields of a page's form. `choose` picks options by their labels."""

    def __init__(self, page):
        super().__init__()
        self.fields, self._select = [], None
        self.feed(page.text)

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "input" and given["type"] != "file":
            self.fields.append({"name": given["name"], "value": given["value"]})
        elif tag == "select":
            self._select = {"name": given["name"], "options": {}}
            self.fields.append(self._select)
        elif tag == "option":
            self._option = given["value"]
            if "selected" in given or "value" not in self._select:
                self._select["value"] = given["value"]

    def handle_data(self, text):
        if self.lasttag == "option" and text.strip():
            self._select["options"][text] = self._option

    def choose(self, name, *labels):
        for field, label in zip((each for each in self.fields if each["name"] == name), labels, strict=False):
            field["value"] = field["options"][label] if "options" in field else label
        return self

    def values(self, button):
        return [(field["name"], field["value"]) for field in self.fields] + [(button, "")]


def send(service, values, **files):
    parts = [(name, (None, value)) for name, value in values]
    parts += [(name, (f"{name}.csv", content)) for name, content in files.items()]
    return service.post("/train", files=parts, headers=OWN_PAGE, allow_redirects=False)


def upload(service, content, layout="lives", **files):
    return send(service, [("layout", layout)], file=content, **files)


def trained(service, form):
    """The version that pressing Train gives."""
    job_page = send(service, form.values("train")).headers["Location"]
    version = service.get(job_page.replace("/jobs", "/v1/training-jobs"), params={"wait": 60}).json()["model"]
    report = service.get(job_page, allow_redirects=False).headers["Location"]
    assert report == "/v1/models/{name}/versions/{version}/report".format(**version)
    return version


def marked_cells(page):
    return [html.unescape(cell) for cell in re.findall(r'<td class="faulty"[^>]*>(.*?)</td>', page.text)]


def test_evident_columns_are_chosen_and_train_as_the_api_would(service):
    page = upload(service, LIVES)

    assert "20 failures and 10 suspensions, with ages in hours" in words(page)
    version = trained(service, Form(page).choose("name", "page-lives").choose("family", "Lognormal"))
    request = {"columns": {"time": "hours", "event": "failed"}, "time_unit": "hours", "family": "lognormal"}
    preview = service.post("/v1/data-previews", files={"file": LIVES}, data={"spec": json.dumps(request)}).json()
    assert (version["data"], version["family"]) == (preview["data"], "lognormal")


def test_unknown_status_codes_are_asked_for(service):
    page = send(service, Form(upload(service, CODED)).choose("columns.event", "state").values("train"))
    assert "Say what each means under “Status codes”" in words(page) and "event_values" not in words(page)

    form = Form(page).choose("event_values", "Suspension", "Suspension", "Failure")  # empty, heil, kaputt

    assert "3 failures and 2 suspensions" in words(send(service, form.values("check")))


def test_codes_chosen_for_one_status_column_are_not_used_for_another(service):
    table = b"time,event,broken\n10,0,1\n20,0,1\n30,0,1\n40,1,0\n"
    reversed_codes = Form(upload(service, table)).choose("event_values", "Failure", "Suspension")

    page = send(service, reversed_codes.choose("columns.event", "broken").values("train"))

    assert page.status_code == 200 and "3 failures and 1 suspension" in words(page)


def test_a_fault_marks_its_cell_and_a_corrected_file_keeps_the_choices(service):
    form = Form(upload(service, LIVES)).choose("family", "Gamma")

    page = send(service, form.values("train"), file=LIVES.replace(b"2500,", b"<b>soon,"))

    assert "Row 26, column 'hours': '<b>soon'" in words(page) and "<b>" not in page.text
    assert marked_cells(page) == ["<b>soon"]
    corrected = send(service, Form(page).values("check"), file=LIVES)
    assert "Ready to train" in words(corrected) and ("family", '"gamma"') in Form(corrected).values("check")


def test_refused_options_name_their_field_and_leave_the_table(service):
    page = send(service, Form(upload(service, LIVES)).choose("name", "no spaces").values("train"))

    assert "Name: A name is 1 to 128" in words(page) and "30 rows, 2 columns" in words(page)


def test_work_orders_with_an_asset_list(service):
    orders, pumps = ((EXAMPLES / name).read_bytes() for name in ("pump_orders.csv", "pumps.csv"))
    form = Form(upload(service, orders, "events", units=pumps)).choose("as_of", "2024-12-31")
    for role, column in {"unit": "pump", "event": "type", "start_date": "installed", "end_date": "retired"}.items():
        form.choose(f"columns.{role}", column)
    form = Form(send(service, form.values("check")))
    form.choose("event_values", "Replaced after a failure", "Nothing was replaced", "Replaced while working")

    page = send(service, form.values("check"))

    assert f"Read as {orders.count(b',CM')} failures" in words(page)
    faulty = send(service, form.values("check"), units=pumps.replace(b"2023-02-08", b"spring"))
    assert marked_cells(faulty) == ["spring"]


def test_a_nevada_chart(service):
    chart = b"Shipped,Units,Feb 2024,Mar 2024,Apr 2024\nJan 2024,100,1,3,5\nFeb 2024,200,,2,4\n"
    form = Form(upload(service, chart, "warranty")).choose("columns.start_date", "Shipped")

    page = send(service, form.choose("columns.count", "Units").values("check"))

    assert "15 failures and 285 suspensions, with ages in months" in words(page)


@pytest.mark.parametrize(
    "values",
    [
        [("layout", "poem")],
        [("columns.time", "{")],
        [("columns.time", "[1]"), ("by", "{}"), ("covariate", "[]"), ("effect", "log")],
        [("event_values", "3")],
        [("event_values", '{"code": "1", "means": "x"}')],
        [("format.header_row", "nan"), ("family", "7")],
    ],
)
def test_a_damaged_form_is_refused(service, values):
    page = send(service, [*values, ("shown_layout", "lives"), ("train", "")], file=LIVES)

    assert page.status_code in (200, 422) and 'role="alert"' in page.text


@pytest.mark.slow
def test_a_job_shows_its_progress_until_it_is_cancelled(tmp_path):
    service = Service(tmp_path, workers=0).start(until="/healthz")
    try:
        job_page = send(service, Form(upload(service, LIVES)).values("train")).headers["Location"]
        waiting, front = service.get(job_page), service.get("/")
        cancelled = service.post(f"{job_page}/cancel", headers=OWN_PAGE)
    finally:
        service.stop()

    assert "Waiting for a worker" in words(waiting) and waiting.headers["Refresh"] == "1"
    assert "file Job queued" in words(front)
    assert "The job was cancelled" in words(cancelled)


def test_a_failed_job_says_why(service):
    job = service.submit("page-failed", {"time": [1, 2], "event": [0, 0]}, wait=60)

    page = service.get(f"/jobs/{job['id']}")

    assert "The job failed No unit failed" in words(page) and "Refresh" not in page.headers


def test_the_page_offers_every_family():
    (family,) = (field for field in FIELDS["lives"] if field.name == "family")

    assert {each or "weibull" for each in family.choices} == set(TrainingSchema().fields["family"].validate.choices)


@pytest.mark.parametrize(
    ("keys", "login", "headers", "status"),
    [
        (True, "trainer", {"Sec-Fetch-Site": "same-origin"}, 200),
        (True, "trainer", {"Origin": "http://localhost"}, 200),
        (True, "trainer", {"Origin": "http://localhost:81"}, 403),
        (True, "trainer", {"Origin": "null"}, 403),
        (True, "trainer", {"Sec-Fetch-Site": "same-site", "Origin": "http://localhost"}, 403),
        (True, "trainer", {}, 403),
        (True, "reader", {"Sec-Fetch-Site": "same-origin"}, 401),
        (True, "stranger", {"Sec-Fetch-Site": "same-origin"}, 401),
        (False, "", {"Sec-Fetch-Site": "cross-site"}, 403),
        (False, "", {}, 403),
    ],
)
def test_the_form_needs_the_train_role_and_the_services_own_page(tmp_path, keys, login, headers, status):
    servers = {"redis_url": f"unix://{tmp_path}/none.sock", "tracking_uri": f"sqlite:///{tmp_path}/mlflow.db"}
    client = create_app(Settings(**servers, api_keys="read:reader,train:trainer" if keys else None)).test_client()
    sent = {"headers": BROWSER | headers, "auth": ("anyone", login)}

    answer = client.post("/train", data={"file": (io.BytesIO(LIVES), "lives.csv")}, **sent)

    assert (answer.status_code, answer.mimetype) == (status, "text/html")
    assert answer.headers.get("WWW-Authenticate", "").startswith("Basic") == (status == 401)
    if keys:  # the login still changes nothing through the API
        assert client.post("/v1/training-jobs", json={}, **sent).status_code == 401
