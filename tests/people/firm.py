"""A firm with named users, in which loosening a limit needs a second person.

Everything of the desk `firm/ab` and of the parent has `zebra` in its name, so that a leak shows.
"""

import copy
import csv
import io
import json

from typer.testing import CliRunner

from stream_risk.cli.main import app
from tests import samples
from tests.cluster import eventually
from tests.people.issuer import AUDIENCE
from tests.web.desk import TOKENS, Api, positions

OWN, OTHER = "firm/a/x", "firm/ab/zebra"
HELD = {OWN: {"A": 1000}, OTHER: {"A": 500, "Z": 7000}}
ROLES = {
    "trader": ["viewer:firm/a"],
    "Ann": ["risk-manager:firm/a"],
    "Bob": ["risk-manager:firm/a"],
    "admin": ["administrator:firm/a"],
    "mixed": ["viewer:firm/a", "risk-manager:elsewhere"],
    "chief": ["administrator:*"],
    "zebra-head": ["risk-manager:firm/ab"],
}
PARENT_LIMIT = 987_654
"""On gross exposure, which is 850,000."""


def users(path, *arguments):
    done = CliRunner().invoke(
        app, ["users", *arguments, "--users", str(path)], catch_exceptions=False
    )
    assert done.exit_code == 0, done.output
    return done.stdout.strip()


def add_user(path, name, *roles):
    return users(path, "add", name, *(f"--role={role}" for role in roles))


class Firm:
    def __init__(self, cluster, issuer, path):
        self.cluster, self.issuer, self.path = cluster, issuer, path
        self.tokens = {name: add_user(path, name, *roles) for name, roles in ROLES.items()}
        self.settings = TOKENS | {
            "users_file": path,
            "oidc_issuer": issuer.url,
            "oidc_audience": AUDIENCE,
            "oidc_roles": json.dumps({"desk-a": ["viewer:firm/a"], "risk": ["risk-manager:firm"]}),
            "limit_approval": True,
            "stale_after": 86_400,
            "checkpoint_interval": 1,
        }
        self.use(cluster.start(**self.settings))
        cluster.send("closes", samples.closes(samples.prices("AZ", days=300)))
        cluster.send("positions", positions(HELD))
        chief = self["chief"]
        eventually(lambda: chief.get("/books/firm")["gross_exposure"] == 850_000)
        limits = {
            "own": (OWN, 90_000),
            "zebra": (OTHER, 600_000),
            "zebra-firm": ("firm", PARENT_LIMIT),
        }
        chief.post("/limits", [gross(name, *terms) for name, terms in limits.items()])
        eventually(lambda: self.breach("own") and self.breach("zebra") and True)

    def use(self, worker):
        self._api = Api(worker.wait_until_ready())

    def __getitem__(self, who):
        """A client with the token of this user, or with this token."""
        api = copy.copy(self._api)
        api.token = self.tokens.get(who, who)
        return api

    def breach(self, limit_id):
        alerts = (status["alert"] for status in self["chief"].get("/alerts"))
        return next(
            (a["id"] for a in alerts if (a["limit_id"], a["state"]) == (limit_id, "breach")), ""
        )

    def ask(self, who, limit_id, **fields):
        """Ask for a change that must wait, and return its id."""
        reply = self[who].call("PATCH", f"/limits/{limit_id}", fields)
        assert reply.status == 202, reply.body
        return reply.body["pending"]["id"]

    def trail(self, limit_id):
        rows = csv.DictReader(io.StringIO(self["chief"].get("/audit.csv").removeprefix("\ufeff")))
        return [row for row in rows if row["limit_id"] == limit_id and "alert" not in row["event"]]


def gross(name, book, amount, **more):
    return {"id": name, "book": book, "measure": "gross_exposure", "limit": amount, **more}
