"""Between plans: from the schedule and live readings to a command for every asset."""
