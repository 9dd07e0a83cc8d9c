"""The broker connection, and the topics and payloads of other systems."""
