"""`users`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from stream_risk.cli import options
from stream_risk.cli.render.output import print_records, printable
from stream_risk.files.settings import read_settings
from stream_risk.files.users import editing_users, new_token, read_users, token_hash
from stream_risk.schema.access import User
from stream_risk.schema.errors import InputError, validated

app = typer.Typer(
    help="Add, change, remove and list the users of a users file. Workers follow it at once.",
    no_args_is_help=True,
)

_Name = Annotated[str, typer.Argument(metavar="NAME", help="As the audit trail will show it.")]
_Roles = Annotated[
    list[str],
    typer.Option(
        "--role",
        metavar="ROLE:BOOK",
        help="viewer, risk-manager or administrator, on a book and its sub-books, "
        "or on `*` for all books. May be repeated.",
    ),
]


@app.command()
def add(
    name: _Name, roles: _Roles, users: options.Users = None, config: options.Config = None
) -> None:
    """Add a user, and print their token. It is not stored, and cannot be shown again."""
    token = new_token()
    user = validated(User, name=name, roles=roles, token_sha256=token_hash(token))
    with editing_users(_path(users, config)) as known:
        if name.casefold() in known:
            raise InputError(f"there is a user {name} already; see `users roles` and `users token`")
        known[name.casefold()] = user
    _hand_over(name, token)


@app.command("roles")
def set_roles(
    name: _Name, roles: _Roles, users: options.Users = None, config: options.Config = None
) -> None:
    """Replace a user's roles. Their token stays."""
    with editing_users(_path(users, config)) as known:
        known[name.casefold()] = validated(User, **dict(_find(known, name)) | {"roles": roles})


@app.command("token")
def renew(name: _Name, users: options.Users = None, config: options.Config = None) -> None:
    """Print a new token for a user. The old one stops working."""
    token = new_token()
    with editing_users(_path(users, config)) as known:
        changed = {"token_sha256": token_hash(token)}
        known[name.casefold()] = _find(known, name).model_copy(update=changed)
    _hand_over(name, token)


@app.command()
def remove(name: _Name, users: options.Users = None, config: options.Config = None) -> None:
    """Remove a user. Their token stops working, and their open screens are cut off."""
    with editing_users(_path(users, config)) as known:
        del known[_find(known, name).name.casefold()]


@app.command("list")
def list_users(
    users: options.Users = None, config: options.Config = None, json: options.Json = False
) -> None:
    """Print each user's name and roles."""
    found = sorted(read_users(_path(users, config)), key=lambda user: user.name.casefold())
    if json:
        print_records(found, without={"token_sha256"})
    else:
        width = max((len(user.name) for user in found), default=0)
        for user in found:
            print(printable(f"{user.name:{width}}  {', '.join(user.roles)}"))


def _path(flag: str | None, config: Path | None) -> Path:
    if (path := read_settings(config, users_file=flag).users_file) is None:
        raise InputError("--users: give the file, or set users_file")
    return Path(path)


def _find(known: dict[str, User], name: str) -> User:
    if name.casefold() not in known:
        raise InputError(f"there is no user {name}")
    return known[name.casefold()]


def _hand_over(name: str, token: str) -> None:
    """Only the token goes to standard output, so that a script can take it."""
    print(printable(f"The token of {name}, which is shown only once:"), file=sys.stderr)
    print(token)
