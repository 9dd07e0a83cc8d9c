"""The status page, metrics and HTML reports."""
