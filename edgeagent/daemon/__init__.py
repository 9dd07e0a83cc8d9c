"""Threads, timers, signals and systemd."""
