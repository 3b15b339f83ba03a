"""The settings that say who may use the HTTP API, and the format of the users file."""

import json
from collections import Counter
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from stream_risk.schema.people import GrantText, UserName

Algorithm = Literal[
    "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"
]
"""Only those with public keys: with a shared key, whoever can check a token can make one."""
_Text = Annotated[str, Field(min_length=1, max_length=1024)]


def _listed(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


def _from_json(value: Any) -> Any:
    try:
        return json.loads(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError('write a JSON object, such as {"tech": ["viewer:firm/tech"]}') from None


def is_private(url: str) -> bool:
    """Whether nobody on the network can change what this URL gives."""
    parts = urlsplit(url)
    local = parts.hostname in ("localhost", "127.0.0.1", "::1")
    return bool(parts.hostname) and (parts.scheme == "https" or (parts.scheme == "http" and local))


class AccessSettings(BaseModel):
    """Named users. See docs/how-to/users.md."""

    users_file: _Text | None = None
    oidc_issuer: _Text | None = None
    oidc_audience: _Text | None = None
    oidc_algorithms: Annotated[
        tuple[Algorithm, ...], Field(min_length=1), BeforeValidator(_listed)
    ] = ("RS256", "ES256")
    oidc_name_claim: _Text = "preferred_username"
    oidc_roles_claim: _Text = "roles"
    oidc_roles: Annotated[dict[str, tuple[GrantText, ...]], BeforeValidator(_from_json)] = {}
    oidc_ca_file: str | None = None
    limit_approval: bool = False

    @property
    def has_users(self) -> bool:
        return bool(self.users_file or self.oidc_issuer)

    @field_validator("oidc_issuer")
    @classmethod
    def _private_issuer(cls, url: str | None) -> str | None:
        if url is not None and not is_private(url):
            raise ValueError("write a URL that starts with https://")
        return url

    @model_validator(mode="after")
    def _complete_access(self) -> Self:
        if bool(self.oidc_issuer) != bool(self.oidc_audience):
            raise ValueError("oidc_issuer, oidc_audience: give both")
        if self.limit_approval and not self.has_users:
            raise ValueError("limit_approval: needs users_file or oidc_issuer")
        return self


class User(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    name: UserName
    roles: Annotated[tuple[GrantText, ...], Field(min_length=1, max_length=1000)]
    token_sha256: Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]


class UsersFile(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[2] = 2
    users: Annotated[tuple[User, ...], Field(max_length=100_000)] = ()

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        names = Counter(user.name.casefold() for user in self.users)
        tokens = Counter(user.token_sha256 for user in self.users)
        for user in self.users:
            if names[user.name.casefold()] > 1 or tokens[user.token_sha256] > 1:
                raise ValueError(f"users: {user.name} has the name or the token of another")
        return self
