"""Runs the installer, the service and the tests on emulated ARM systems. See docs/architecture.md."""
