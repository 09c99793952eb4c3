"""Training in a browser: upload a table, choose how it is read, and follow the job to its report."""

from dataclasses import replace
from io import BytesIO

from flask import Response, redirect, url_for
from werkzeug.formparser import FormDataParser
from werkzeug.wrappers import Response as Redirect

from service.api.bodies import may_be_large, receive
from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.routes.training_jobs import TrainingRequest, submit_training
from service.pages import training_preview
from service.pages.rendering import page
from service.pages.training_fields import LAYOUTS
from service.pages.training_form import MOST_FILE_BYTES, TrainingForm, too_large
from wearout.core.errors import Refusal
from wearout.core.fields import load
from wearout.core.types import Json
from workers import ENDED

routes = Routes("Plots and pages")

_PAGE: Json = {"answer": "text/html", "documented": False}
_FORM = _PAGE | {"role": "train", "is_own_form": True}
_MOST_FORM_PARTS = 500
_MOST_FORM_BYTES = 5 * MOST_FILE_BYTES  # two files in base64, and two that replace them
_REFRESH_SECONDS = 1


@routes.get("/train", bulkhead=None, **_FORM)
def get_upload_page(context: RequestContext) -> Response:
    return page("upload.html", layouts=LAYOUTS, most_megabytes=MOST_FILE_BYTES // 10**6)


@routes.post("/train", bulkhead=None, **_FORM)
def post_training_form(context: RequestContext) -> Response | Redirect:
    """Show how the tables are read with these choices; or, if Train was pressed and nothing is wrong, submit them."""
    form, reading = training_preview.read(_received_form(context), context.limits)
    if form.may_train and reading.refusal is None:
        context.raw_body = form.request() | {"data": form.file, "units": form.units}
        try:
            job = submit_training(context, load(TrainingRequest(), context.raw_body))
            return redirect(url_for(".get_job_page", job_id=job["id"]), 303)
        except Refusal as refusal:
            reading = replace(reading, refusal=refusal)
    return page("training.html", **training_preview.page_values(form, reading))


@routes.get("/jobs/<job_id>", bulkhead="queue", **_PAGE)
def get_job_page(context: RequestContext, job_id: str) -> Response | Redirect:
    """It reloads itself until the job ends, and then gives way to the report."""
    job = context.jobs.get(job_id)
    if version := job["model"]:
        return redirect(url_for("pages.get_report", name=version["name"], version=version["version"]), 303)
    answer = page("job.html", job=job, has_ended=job["status"] in ENDED)
    if job["status"] not in ENDED:
        answer.headers["Refresh"] = str(_REFRESH_SECONDS)
    return answer


@routes.post("/jobs/<job_id>/cancel", bulkhead="queue", **_FORM)
def post_cancellation(context: RequestContext, job_id: str) -> Redirect:
    context.jobs.cancel(job_id)
    return redirect(url_for(".get_job_page", job_id=job_id), 303)


def _received_form(context: RequestContext) -> TrainingForm:
    """It arrives and is read in the bulkheads of any other table."""
    request = context.request
    if (request.content_length or 0) > _MOST_FORM_BYTES:
        raise too_large()
    if may_be_large(request.environ):
        context.enter("transfer")
    with receive(request, min(context.settings.max_body_bytes, _MOST_FORM_BYTES)) as body:
        context.enter("upload")
        body.seek(0)
        parser = FormDataParser(stream_factory=lambda *_, **__: BytesIO(), max_form_parts=_MOST_FORM_PARTS)
        _, values, files = parser.parse(body, request.mimetype, None, request.mimetype_params)
    return TrainingForm.of(values, files)
