"""NREL's OCHRE house, as a child process of `rooms_ochre`. OCHRE needs an older numpy than the agent.

    python ochre_house.py END_USE DAY_OF_YEAR DAYS STEP_MINUTES

The first line out is the year's hourly weather. Then each line in is a set point for one step, and each line
out is what the meters show at its end.
"""

import json
import sys
from datetime import datetime, timedelta
from pathlib import Path

from ochre import Dwelling
from ochre.utils import default_input_path

FILES = Path(default_input_path)
WEATHER = FILES / "Weather/USA_CO_Denver.Intl.AP.725650_TMY3.epw"
NEVER = {"HVAC Heating": {"Setpoint": 5}, "HVAC Cooling": {"Setpoint": 40}}


def main(end_use, day_of_year, days, step_minutes):
    answers, sys.stdout = sys.stdout, sys.stderr  # OCHRE prints its progress
    house = Dwelling(
        name="house",
        start_time=datetime(2018, 1, 1) + timedelta(days=day_of_year),  # noqa: DTZ001
        time_res=timedelta(minutes=step_minutes),
        duration=timedelta(days=days),
        initialization_time=timedelta(days=1),
        hpxml_file=str(FILES / "Input Files/bldg0112631-up11.xml"),
        hpxml_schedule_file=str(FILES / "Input Files/bldg0112631_schedule.csv"),
        weather_file=str(WEATHER),
        save_results=False,
        verbosity=6,
        seed=1,
    )
    hours = [line.split(",") for line in WEATHER.read_text("latin-1").splitlines()[8:]]
    print(json.dumps([(float(each[6]), float(each[13])) for each in hours]), file=answers, flush=True)
    for line in sys.stdin:
        state = house.update(NEVER | {end_use: {"Setpoint": float(line)}})
        readings = {
            "indoor": house.envelope.indoor_zone.temperature,
            "temperature": state["Temperature - Outdoor (C)"],
            "hvac": state[f"{end_use} Electric Power (kW)"],
            "grid": state["Total Electric Power (kW)"],
        }
        print(json.dumps(readings), file=answers, flush=True)


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
