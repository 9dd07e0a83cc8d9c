"""Simulated devices and meters, for `simulate`, the demo and the tests. They share no code with the agent."""
