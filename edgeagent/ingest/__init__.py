"""Turns MQTT and HTTP payloads into readings, and readings into slots."""
