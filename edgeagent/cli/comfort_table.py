"""The rooms' comfort, as it is printed beside a saving."""

from collections.abc import Mapping

import click

from edgeagent.cli.options import print_table
from edgeagent.display.comfort import comfort_losses
from edgeagent.messages.savings import Comfort


def print_comfort(rooms: Mapping[str, Comfort]) -> None:
    if not rooms:
        return
    for sentence in comfort_losses(rooms):
        click.echo(sentence)
    click.echo()
    print_table(
        ["room", "mean degC", "on its thermostat", "degree-hours outside the band", "on its thermostat"],
        (
            [
                name,
                f"{it.mean_c:.2f}",
                f"{it.own_mean_c:.2f}",
                f"{it.degree_hours:.1f}",
                f"{it.own_degree_hours:.1f}",
            ]
            for name, it in rooms.items()
        ),
    )
