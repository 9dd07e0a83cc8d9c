"""One pass: a snapshot in; forecasts, a schedule and commands out. Pure: no clock, no I/O."""
