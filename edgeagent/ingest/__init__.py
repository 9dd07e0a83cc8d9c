"""Payloads and files to readings, and readings to slots."""
