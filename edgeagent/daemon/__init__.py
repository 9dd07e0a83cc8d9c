"""The running agent: its control loop, worker threads, timers, signals and systemd."""
