"""Starting a run, and watching it."""

from datetime import date
from typing import Any

from flask import Blueprint, abort, jsonify, redirect, render_template, request, url_for
from flask_babel import gettext as _

from dengis.api import callers, requested
from dengis.api.store import reading
from dengis.db.connection import value

pages = Blueprint("runs", __name__)


@pages.route("/runs", methods=["GET", "POST"])
def runs() -> Any:
    callers.need()
    if request.method == "POST":
        as_of = request.form.get("as_of", type=date.fromisoformat) or abort(400, _("Give the date to run as of."))
        requested.start([], as_of, {})
        return redirect(url_for(".runs"))
    with reading() as conn:
        latest = value(conn, "SELECT max(known_date) FROM core.cases")
    return render_template("runs.html", requests=requested.statuses(limit=8), latest=latest, today=date.today())


@pages.get("/runs/progress")
def progress() -> Any:
    callers.need()
    listed = requested.statuses(limit=8)
    return jsonify(
        html=render_template("run_list.html", requests=listed), busy=any(not each.finished_at for each in listed)
    )
