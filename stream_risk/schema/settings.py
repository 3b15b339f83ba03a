"""Settings. `RiskSettings` decides the numbers; `Settings` adds where the service runs."""

import re
from datetime import date, time
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    HttpUrl,
    SecretStr,
    field_validator,
    model_validator,
)

from stream_risk.schema.access import AccessSettings
from stream_risk.schema.feeds import Feeds
from stream_risk.schema.fields import (
    SIMULATED,
    BookPath,
    Confidence,
    Currency,
    Horizon,
    Model,
    Name,
    VarianceModel,
)
from stream_risk.schema.markets import MarketDays, days_of, market_code


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value if hasattr(value, "__iter__") else [value]


_LIST = (
    Field(min_length=1, max_length=16),
    AfterValidator(lambda values: tuple(dict.fromkeys(values))),
    BeforeValidator(_listed),
)
Seconds = Annotated[float, Field(gt=0, le=3600)]
Secret = Annotated[SecretStr, Field(min_length=16, max_length=1024)]


class BookMeasures(BaseModel):
    """What a book and its descendants publish. What is left out comes from the level above."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    models: Annotated[tuple[Model, ...], *_LIST] | None = None
    confidences: Annotated[tuple[Confidence, ...], *_LIST] | None = None
    horizons: Annotated[tuple[Horizon, ...], *_LIST] | None = None


class RiskSettings(BaseModel):
    """What is measured, and how. See docs/reference/settings.md."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    base_currency: Currency = "USD"
    models: Annotated[tuple[Model, ...], *_LIST] = ("ewma", "lm-arch")
    confidences: Annotated[tuple[Confidence, ...], *_LIST] = (0.99,)
    horizons: Annotated[tuple[Horizon, ...], *_LIST] = (1,)
    books: dict[BookPath, BookMeasures] = {}
    slow_models: Annotated[tuple[Model, ...], BeforeValidator(_listed)] = ("monte-carlo",)

    window: Annotated[int, Field(ge=2, le=10_000)] = 512
    history: Annotated[int, Field(ge=4, le=50_000)] = 1100
    decay: Annotated[float, Field(ge=0.5, le=0.9999)] = 0.94
    ewma_start: Literal["window", "first"] = "window"
    equal_days: Annotated[int, Field(ge=1, le=10_000)] = 250
    live_volatility: bool = True
    mde_states: Annotated[tuple[Name, ...], Field(max_length=4), *_LIST[1:]] = ()
    hybrid_decay: Annotated[float, Field(ge=0.5, le=0.9999)] = 0.99
    monte_carlo_draws: Annotated[int, Field(ge=100, le=200_000)] = 5000
    monte_carlo_weights: VarianceModel = "ewma"
    monte_carlo_distribution: Literal["normal", "student", "mixture", "copula"] = "normal"
    monte_carlo_seed: Annotated[int, Field(ge=0)] = 1996
    mixture_share: Annotated[float, Field(gt=0, le=0.5)] = 0.1
    mixture_ratio: Annotated[float, Field(ge=1, le=20)] = 2.5
    copula_degrees: Annotated[int, Field(ge=3, le=100)] = 5
    simulation_tail: Literal["scenarios", "pareto"] = "scenarios"
    pareto_share: Annotated[float, Field(ge=0.005, le=0.25)] = 0.1
    ageing: bool = True
    non_linear_share: Annotated[float, Field(gt=0)] = 0.1

    timezone: str = "America/New_York"
    session_open: time = time(9, 30)
    session_close: time = time(16, 0)
    close_grace: Annotated[float, Field(ge=0, le=7 * 86_400)] = 3600.0
    market_closures: MarketDays = {}
    market_openings: MarketDays = {}

    tick_band: Annotated[float, Field(gt=0)] = 10.0
    tick_band_floor: Annotated[float, Field(ge=0)] = 0.05
    stale_after: Annotated[float, Field(gt=0, le=30 * 86_400)] = 900.0
    min_history: Annotated[int, Field(ge=0)] = 250
    jump_size: Annotated[float, Field(gt=0)] = 0.35
    trade_id_memory: Annotated[int, Field(ge=1)] = 1_000_000
    max_symbols: Annotated[int, Field(ge=1)] = 200_000
    max_books: Annotated[int, Field(ge=1)] = 200_000

    warm_up_days: Annotated[int, Field(ge=0)] = 20
    doubtful_share: Annotated[float, Field(ge=0, lt=1)] = 0.05
    data_alert_delay: Annotated[float, Field(ge=0, le=3600)] = 2.0

    @field_validator("slow_models")
    @classmethod
    def _simulated(cls, models: tuple[Model, ...]) -> tuple[Model, ...]:
        if not SIMULATED.issuperset(models):
            raise ValueError(f"only these can be slow: {', '.join(sorted(SIMULATED))}")
        return models

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError("not an IANA time zone, such as Europe/London") from None
        return name

    @field_validator("session_open", "session_close")
    @classmethod
    def _whole_local_minute(cls, value: time) -> time:
        if value.tzinfo or value.second or value.microsecond:
            raise ValueError("write hours and minutes, such as 16:30; timezone gives the zone")
        return value

    @model_validator(mode="after")
    def _open_before_close(self) -> Self:
        if self.session_open == self.session_close:
            raise ValueError("session_open and session_close must differ")
        return self

    @model_validator(mode="after")
    def _closed_or_open(self) -> Self:
        for code in map(market_code, self.market_openings):
            if both := days_of(self.market_openings, code) & days_of(self.market_closures, code):
                day = date.fromordinal(min(both))
                raise ValueError(f"market_openings: {code} on {day} is in market_closures too")
        return self


class Settings(AccessSettings, RiskSettings):
    """All that a worker needs."""

    model_config = ConfigDict(hide_input_in_errors=True)

    broker: str = "127.0.0.1:9092"
    redis: Annotated[str, Field(repr=False)] = "redis://127.0.0.1:6379/0"
    kafka_tls: bool = False
    kafka_ca_file: str | None = None
    kafka_cert_file: str | None = None
    kafka_key_file: str | None = None
    kafka_sasl_mechanism: (
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None
    ) = None
    kafka_username: str | None = None
    kafka_password: Annotated[SecretStr, Field(min_length=1)] | None = None
    kafka_token_url: Annotated[HttpUrl | None, Field(repr=False)] = None
    kafka_token_scope: str | None = None
    kafka_token_ca_file: str | None = None
    kafka_token_file: str | None = None
    kafka_sasl_extensions: Annotated[
        tuple[Annotated[str, Field(pattern=r"^[A-Za-z]+=[ -~]+$")], ...], BeforeValidator(_listed)
    ] = ()
    redis_sentinels: Annotated[tuple[str, ...], Field(max_length=16), BeforeValidator(_listed)] = ()
    redis_primary: str | None = None
    redis_sentinel_username: str | None = None
    redis_sentinel_password: Annotated[SecretStr, Field(min_length=1)] | None = None
    redis_password: Annotated[SecretStr, Field(min_length=1)] | None = None
    redis_ca_file: str | None = None
    redis_cert_file: str | None = None
    redis_key_file: str | None = None
    feeds: Feeds = ()
    schema_registry: Annotated[
        tuple[HttpUrl, ...], Field(max_length=16, repr=False), BeforeValidator(_listed)
    ] = ()
    schema_registry_username: str | None = None
    schema_registry_password: Annotated[SecretStr, Field(min_length=1)] | None = None
    schema_registry_ca_file: str | None = None
    schema_registry_cert_file: str | None = None
    schema_registry_key_file: str | None = None
    database: Annotated[str | None, Field(repr=False)] = None
    database_password: Annotated[SecretStr, Field(min_length=1)] | None = None
    sample_interval: Annotated[int, Field(ge=1, le=86_400)] = 900
    sample_days: Annotated[int, Field(ge=1, le=36_600)] = 35
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65_535)] = 8642
    read_token: Secret | None = None
    write_token: Secret | None = None
    webhooks: Annotated[
        tuple[HttpUrl, ...], Field(max_length=16, repr=False), BeforeValidator(_listed)
    ] = ()
    webhook_secret: Secret | None = None
    prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$")] = "risk"

    shards: Annotated[int, Field(ge=1, le=4096)] = 16
    replicas: Annotated[int, Field(ge=1, le=16)] | None = None
    publish_interval: Annotated[float, Field(ge=0, le=3600)] = 0.25
    slow_interval: Seconds = 5.0
    volatility_interval: Seconds = 1.0
    checkpoint_interval: Seconds = 15.0
    future_tolerance: Annotated[float, Field(ge=0)] = 10.0
    session_timeout: Annotated[float, Field(ge=1, le=60)] = 8.0
    rebalance_timeout: Annotated[float, Field(ge=1, le=60)] = 6.0
    compile_from: Annotated[int, Field(ge=0)] = 10_000
    fetch_wait: Annotated[float, Field(ge=0.001, le=5)] = 0.1
    stall_after: Seconds = 120.0
    log_format: Literal["auto", "text", "json"] = "auto"

    @field_validator("broker")
    @classmethod
    def _host_and_port(cls, value: str) -> str:
        addresses = [part.strip() for part in value.split(",")]
        if not all(re.fullmatch(r"([\w.-]+|\[[\w:]+\]):\d{1,5}", part) for part in addresses):
            raise ValueError("write HOST:PORT, or several separated by commas")
        return ",".join(addresses)

    @field_validator("redis_sentinels")
    @classmethod
    def _each_host_and_port(cls, addresses: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(cls._host_and_port(",".join(addresses)).split(",")) if addresses else ()

    @field_validator("redis")
    @classmethod
    def _redis_url(cls, value: str) -> str:
        if not value.startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("write a URL such as redis://HOST:PORT/0")
        if not value.startswith("unix://"):
            try:
                _ = urlsplit(value).port
            except ValueError:  # whose message would quote a password
                raise ValueError("not a valid URL; put a password in redis_password") from None
        return value

    @field_validator("database")
    @classmethod
    def _database_url(cls, value: str | None) -> str | None:
        if value is not None and not re.match(r"sqlite:///.|postgres(ql(\+psycopg)?)?://", value):
            raise ValueError("write sqlite:///FILE or postgresql://USER@HOST/NAME")
        return value

    @model_validator(mode="after")
    def _secrets(self) -> Self:
        if self.webhooks and self.webhook_secret is None:
            raise ValueError("webhook_secret: needed to sign what is sent to the webhooks")
        if self.read_token is not None and self.read_token == self.write_token:
            raise ValueError("read_token and write_token must differ")
        sasl = [self.kafka_sasl_mechanism, self.kafka_username, self.kafka_password]
        if self.kafka_sasl_mechanism == "OAUTHBEARER":
            self._check_token_source()
        elif self.kafka_token_url or self.kafka_token_file or self.kafka_sasl_extensions:
            raise ValueError("kafka_sasl_mechanism: must be OAUTHBEARER for a token to be used")
        elif sasl.count(None) not in (0, 3):
            raise ValueError("kafka_sasl_mechanism, kafka_username, kafka_password: give all three")
        if bool(self.redis_sentinels) != bool(self.redis_primary):
            raise ValueError("redis_sentinels, redis_primary: give both")
        if self.redis_sentinels and self.redis.startswith("unix://"):
            raise ValueError("redis: must not be a socket if redis_sentinels is given")
        # Going on in plain text would be the wrong guess.
        if (self.kafka_ca_file or self.kafka_cert_file) and not self.kafka_tls:
            raise ValueError("kafka_tls: must be true for the certificate files to be used")
        if (self.redis_ca_file or self.redis_cert_file) and not self.redis.startswith("rediss://"):
            raise ValueError(
                "redis: must start with rediss:// for the certificate files to be used"
            )
        return self

    def _check_token_source(self) -> None:
        url = self.kafka_token_url
        if (url is None) == (self.kafka_token_file is None):
            raise ValueError("kafka_token_url, kafka_token_file: OAUTHBEARER needs one of them")
        if url and not (self.kafka_username and self.kafka_password):
            raise ValueError("kafka_username, kafka_password: give the client's id and secret")
        if url and url.scheme != "https" and url.host not in ("localhost", "127.0.0.1", "[::1]"):
            raise ValueError("kafka_token_url: must use https, since it is sent the secret")
