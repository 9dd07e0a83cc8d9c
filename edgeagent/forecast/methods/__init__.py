"""The published forecasting methods, one family in each file. docs/forecasting.md lists their sources."""
