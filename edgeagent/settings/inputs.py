"""The `[inputs.<name>]` tables."""

from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, StrictBool, ValidationInfo, field_validator, model_validator

from edgeagent.core.errors import suggestion
from edgeagent.core.jsonpath import JsonPath
from edgeagent.core.roles import DEMANDS, ROLES, WATER_KEYS
from edgeagent.core.topics import checked_filter, has_wildcard
from edgeagent.core.units import KWH_PER_M3, Unit, stored_unit, unit_for, unit_names
from edgeagent.settings.base import ConfigPath, Name, Number, Positive, Table, Topic
from edgeagent.settings.presets import FEED_KEYS, with_preset
from edgeagent.settings.site import checked_timezone

_KEY_SOURCES = ("key_file", "key_env", "key_credential")
_READING_KEYS = ("time_field", "availability_topic", "keepalive_topic", "offline_is_zero")
_UNIT_OPTIONAL_FOR = ("price", "percent", "irradiance", "yes_no")
_WILDCARD_ROLES = (*DEMANDS, *WATER_KEYS.values())
_MAX_AGE_SECONDS = {"room_temperature": 7200}  # battery sensors report about once an hour
_RARE_MAX_AGE_SECONDS = 30 * 86400


def _checked_role(name: str) -> str:
    if name not in ROLES:
        raise ValueError(
            f"is not a role.{suggestion(name, ROLES)} An input's role is its name unless you set `role` "
            f"to one of: {', '.join(ROLES)}"
        )
    return name


def _checked_expression(text: str) -> str | None:
    return JsonPath(text).expression if text else None


def _checked_side_topic(text: str) -> str | None:
    if has_wildcard(text):
        raise ValueError("must be one MQTT topic, without the wildcards + and #")
    return checked_filter(text) if text else None


def _checked_url(text: str) -> str:
    try:
        parts = urlsplit(text)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not text.isprintable():
        raise ValueError("must be an address that starts with https:// or http://")
    if "@" in parts.netloc:
        raise ValueError('cannot hold a login; use headers = { Authorization = "Basic <key>" } and key_file')
    return text


# An empty text turns off what a preset has set.
Expression = Annotated[str, AfterValidator(_checked_expression)]
SideTopic = Annotated[str, AfterValidator(_checked_side_topic)]


class Input(Table):
    role: Annotated[str, AfterValidator(_checked_role)]
    """What the input means. Default: its name, or what the asset that names it needs."""
    renamed_from: Name | tuple[Name, ...] = ()
    """The input's earlier name, or a list of them. Its history, peaks and accounts go with it."""
    preset: str | None = None
    """Supplies the other keys: a built-in preset's name, or the path of a `.toml` file."""
    reading: str | None = None
    """Which of the preset's readings to take. Default: its first for this role."""
    device: str | int | None = None
    """The device's name or id, for the preset's topics or address."""
    options: dict[str, str | int | float] = Field(default_factory=dict)
    """Whatever else the preset asks for, such as a channel or a price area."""
    topic: Annotated[str, AfterValidator(checked_filter)] | None = None
    """The MQTT topic. For heat and its water, gas or a feeder, a wildcard gives a series for each meter."""
    more_topics: tuple[Topic, ...] = ()
    """Further topics with the same kind of payload, such as tomorrow's prices."""
    field: Expression | None = None
    """JMESPath to the value, or to a series' rows. Without it, the payload is a bare number or the rows."""
    time_field: Expression | None = None
    """JMESPath to the reading's time. Without it, the time of receipt."""
    where: Expression | None = None
    """A JMESPath condition. Other messages on the topic are passed over without complaint."""
    timezone: Annotated[str, AfterValidator(checked_timezone)] | None = None
    """The zone of times that come without an offset. Default: the site's."""
    unit: str | None = None
    """A power unit means samples; an energy or volume unit means a running counter."""
    scale: Number = 1
    """Multiplies each value; -1 turns a sign."""
    kwh_per_m3: Positive = KWH_PER_M3
    """The gas's calorific value, for a meter or a nomination in kWh."""
    valid_range: tuple[Number, Number] | None = None
    """The lowest and highest true value, as the device sends it. Others mean "no value"."""
    max_age_seconds: Positive = 900
    """How long a sample holds, and how long an input may be silent. For `plugged` and `car_soc`, 30 days,
    and for `room_temperature` 2 hours."""
    availability_topic: SideTopic | None = None
    """Where the source says `online` or `offline`."""
    holds_while_online: bool = True
    """The source sends only on change, so its last sample holds while it is online."""
    offline_is_zero: bool = False
    """Count power as 0 while the source says it is offline or has no value, as PV inverters do at night."""
    keepalive_topic: SideTopic | None = None
    """For Victron: where to ask every 30 s for values to keep coming."""
    capacity_kw: Annotated[Number, Field(gt=0)] | None = None
    """The rating of what a `feeder` or `heat` input measures, in both directions. Under a wildcard, each."""
    max_meters: Annotated[int, Field(strict=True, ge=1, le=1000)] = 250
    """The most meters that a wildcard topic may bring in."""
    supply_input: Name | None = None
    """For heat: the input of its supply temperature. Default: the only one with that role."""
    return_input: Name | None = None
    """For heat: the input of its return temperature. Default: the only one with that role."""
    flow_input: Name | None = None
    """For heat: the input of its water's flow or volume. Default: the only one with that role."""
    url: Annotated[str, AfterValidator(_checked_url)] | None = Field(default=None, repr=False)
    """Fetch it from here, in place of a topic."""
    more_urls: tuple[Annotated[str, AfterValidator(_checked_url)], ...] = Field(default=(), repr=False)
    """Further addresses with the same kind of answer, such as tomorrow's prices."""
    poll_seconds: Annotated[Number, Field(ge=1, le=86400)] = 10
    """How often to fetch a meter's or a sensor's address."""
    poll_minutes: Annotated[Number, Field(ge=5, le=1440)] = 60
    """How often to fetch a forecast or prices."""
    headers: dict[str, str] = Field(default_factory=dict, repr=False)
    """HTTP headers to send."""
    body: str | None = Field(default=None, repr=False)
    """JSON to POST to the address. Without it, the request is a GET."""
    next_field: Expression | None = None
    """JMESPath to the address of the answer's next page."""
    paged_key: str | None = None
    """The key of the list that goes on from page to page. The pages are then joined, and read as one."""
    last_page: Annotated[int, Field(strict=True, ge=1, le=10)] | None = None
    """Stop after this many pages."""
    error_field: Expression | None = None
    """JMESPath to an error's code, for a service that names its failures in the answer."""
    empty_statuses: tuple[Annotated[int, Field(strict=True, ge=200, le=599)], ...] = (204,)
    """The HTTP statuses that mean "nothing is published yet"."""
    advice: dict[str, str] = Field(default_factory=dict)
    """What warnings advise, by HTTP status, by error code, or for `not_json` or `silent`."""
    includes_tax: StrictBool = False
    """The price has tax in it, so `check` warns if the tariff adds tax again."""
    occasional: StrictBool = False
    """A price that is mostly absent, such as extra cheap slots. Each payload replaces all future rows,
    an empty list too, and silence is no fault."""
    key_file: ConfigPath | None = None
    """A file with the key that replaces `<key>` in the address, headers or body."""
    key_env: str | None = None
    """An environment variable that holds the key."""
    key_credential: Name | None = None
    """A systemd credential (`LoadCredential=`) that holds the key."""

    @property
    def earlier_names(self) -> tuple[str, ...]:
        return (self.renamed_from,) if isinstance(self.renamed_from, str) else self.renamed_from

    @property
    def is_series(self) -> bool:
        return ROLES[self.role].is_series

    @property
    def has_key(self) -> bool:
        return any(getattr(self, key) for key in _KEY_SOURCES)

    @property
    def fetch_seconds(self) -> float:
        return 60 * self.poll_minutes if self.is_series else self.poll_seconds

    @property
    def is_wildcard(self) -> bool:
        return self.topic is not None and has_wildcard(self.topic)

    @property
    def conversion(self) -> Unit:
        """The conversion from `unit` to the stored unit. It does not include `scale`."""
        quantity = ROLES[self.role].quantity
        return unit_for(self.unit, quantity, self.kwh_per_m3) if self.unit else stored_unit(quantity)

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, raw: Any, info: ValidationInfo) -> Any:
        if not isinstance(raw, dict) or not isinstance(raw.get("preset"), str):
            return raw
        if str(raw.get("role")) not in ROLES or set(raw) - set(cls.model_fields):
            return raw  # so that validation reports the wrong role or key
        return with_preset(raw, (info.context or {}).get("folder", Path()))

    @model_validator(mode="after")
    def _hold_rare_readings(self) -> Self:
        seconds = _RARE_MAX_AGE_SECONDS if ROLES[self.role].is_rare else _MAX_AGE_SECONDS.get(self.role)
        if seconds and "max_age_seconds" not in self.model_fields_set:
            return self.model_copy(update={"max_age_seconds": seconds})
        return self

    @field_validator("unit")
    @classmethod
    def _unit_fits_role(cls, unit: str | None, info: ValidationInfo) -> str | None:
        if unit is not None and "role" in info.data:
            unit_for(unit, ROLES[info.data["role"]].quantity)
        return unit

    @model_validator(mode="after")
    def _check_source_keys(self) -> Self:
        if self.topic and self.url:
            raise ValueError("set either topic or url, not both")
        if self.is_series:
            self._refuse(("poll_seconds",), "is for readings. A forecast or prices take poll_minutes")
        elif self.url:
            self._refuse(
                ("poll_minutes", "next_field", "more_urls"),
                "is for forecasts and prices. A reading takes poll_seconds",
            )
        if not self.preset:
            self._refuse(("reading", "device", "options"), "needs a preset")
        if not self.url:
            self._refuse((*FEED_KEYS, *_KEY_SOURCES), "needs a url")
        if not self.topic:
            self._refuse(("more_topics", "availability_topic", "keepalive_topic"), "needs a topic")
        if sum(getattr(self, key) is not None for key in _KEY_SOURCES) > 1:
            raise ValueError("set only one of key_file, key_env and key_credential")
        if self.is_wildcard and self.role not in _WILDCARD_ROLES:
            raise ValueError(
                f"topic: a wildcard would mix several devices into one {self.role} series. Name one topic; "
                f"wildcards are for the roles {', '.join(_WILDCARD_ROLES)}"
            )
        if self.is_wildcard:
            self._refuse(
                ("more_topics", "availability_topic", "offline_is_zero"), "does not go with a wildcard"
            )
        return self

    @model_validator(mode="after")
    def _check_value_keys(self) -> Self:
        quantity = ROLES[self.role].quantity
        if (self.topic or self.url) and not self.unit and quantity not in _UNIT_OPTIONAL_FOR:
            raise ValueError(f"unit is required: one of {', '.join(unit_names(quantity))}")
        if self.is_series:
            self._refuse(_READING_KEYS, "is for readings. A series has its times in its rows")
        elif self.time_field and not self.field:
            raise ValueError("time_field needs field, since a bare number has no time")
        if quantity not in ("power", "gas", "flow") or self.conversion.is_amount:
            self._refuse(("offline_is_zero",), "is for samples of power")
        if self.role not in ("feeder", "heat"):
            self._refuse(
                ("capacity_kw",), "is for the roles feeder and heat. The connection's is under [grid]"
            )
        if self.role != "heat":
            self._refuse(tuple(WATER_KEYS), "is for the role heat")
        if not 1e-9 <= abs(self.scale) <= 1e9:
            raise ValueError("scale: must be from 1e-9 to 1e9, with either sign")
        if self.valid_range and self.valid_range[0] >= self.valid_range[1]:
            raise ValueError("valid_range: must be [lowest, highest]")
        return self

    @model_validator(mode="after")
    def _check_occasional(self) -> Self:
        if self.role not in ("import_price", "export_price"):
            self._refuse(("occasional",), "is for the roles import_price and export_price")
        if self.occasional:
            self._refuse(
                ("more_topics", "more_urls", "next_field"),
                "does not go with occasional, since each payload replaces all future rows",
            )
        return self

    def _refuse(self, keys: tuple[str, ...], reason: str) -> None:
        """Raise ValueError if any of these keys was given a value other than empty or false."""
        for key in keys:
            if key in self.model_fields_set and getattr(self, key):
                raise ValueError(f"{key} {reason}")
