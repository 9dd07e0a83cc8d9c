"""The parts of each config that the accounts rest on, so that a slot is always worked out by its own."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, get_args

from edgeagent.settings import Settings
from edgeagent.settings.assets import AssetConfig
from edgeagent.settings.base import Table
from edgeagent.settings.inputs import Input
from edgeagent.settings.outputs import Output
from edgeagent.settings.site import Site
from edgeagent.settings.tariff import Grid, Tariff, Times

TERMS_KEY = "terms", "accounts"  # the kind and key of their document

# As JSON, the oldest first. Each holds for the slots that start from its "since" on. None has a secret.
Terms = Sequence[Mapping[str, Any]]


class Period(NamedTuple):
    start: float
    end: float
    settings: Settings  # with no more than its terms


def with_present(earlier: Terms, settings: Settings, now: float) -> Terms:
    """The terms with this config's, which hold from the next slot on. The very first hold for all before."""
    present = _stated(settings)
    if not (begun := [each for each in earlier if each["since"] < now]):
        return [{"since": 0} | present]
    if {**begun[-1], "since": 0} == {"since": 0} | present:
        return begun
    step = 60 * max(each["site"]["step_minutes"] for each in (begun[-1], present))
    return [*begun, {"since": math.ceil(now / step) * step} | present]


def periods(terms: Terms, model: type[Settings], start: float) -> Iterator[Period]:
    """Those that end after `start`."""
    for each, end in zip(terms, [*(later["since"] for later in terms[1:]), math.inf], strict=True):
        if end > start:
            yield Period(each["since"], end, _restored(each, model))


def _stated(settings: Settings) -> dict[str, Any]:
    """Prices are left out: each slot has its own in the history."""
    return {
        "site": settings.site.model_dump(mode="json", include={"timezone", "country", "step_minutes"}),
        "grid": settings.grid.model_dump(include={"import_limit_kw", "export_limit_kw", "curtail_pv"}),
        "tariff": settings.tariff.model_dump(mode="json", exclude={"import_rate", "export_rate"}),
        "roles": {name: source.role for name, source in settings.inputs.items()},
        "assets": {
            name: {
                "kind": type(each).__name__,
                "keys": each.model_dump(mode="json", exclude={"output", "tariff"}, exclude_none=True),
                "phases": each.output and each.output.phases,
            }
            for name, each in settings.assets.items()
        },
    }


def _with_tables(kind: type[AssetConfig], key: str, value: Any) -> Any:
    """The value of a key, with any list of tables, such as a room's periods, as tables again."""
    field = kind.model_fields.get(key)
    table, *_ = get_args(field and field.annotation) or [None]
    if isinstance(value, list) and isinstance(table, type) and issubclass(table, Table):
        return tuple(table.model_construct(**each) for each in value)
    return value


def _restored(terms: Mapping[str, Any], model: type[Settings]) -> Settings:
    """They were checked when they were in force, and today's checks must not refuse them."""
    kinds = {kind.__name__: kind for kind in model.asset_types}

    def asset(stated: Mapping[str, Any]) -> AssetConfig:
        output = stated["phases"] and Output.model_construct(phases=stated["phases"])
        kind = kinds[stated["kind"]]
        keys = {key: _with_tables(kind, key, value) for key, value in stated["keys"].items()}
        return kind.model_construct(**keys, output=output)

    peak_periods = tuple(Times.model_construct(**each) for each in terms["tariff"]["peak_periods"])
    return model.model_construct(
        site=Site.model_construct(**terms["site"]),
        grid=Grid.model_construct(**terms["grid"]),
        tariff=Tariff.model_construct(**terms["tariff"] | {"peak_periods": peak_periods}),
        inputs={name: Input.model_construct(role=role) for name, role in terms["roles"].items()},
    ).with_assets({name: asset(each) for name, each in terms["assets"].items()})
