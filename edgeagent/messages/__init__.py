"""The JSON messages that the agent publishes and accepts."""
