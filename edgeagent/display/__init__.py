"""Building blocks for what people see: charts, cards, numbers and Home Assistant's entities."""
