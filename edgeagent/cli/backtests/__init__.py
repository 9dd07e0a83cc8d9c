"""The three kinds of backtest: slots, period totals, and a fleet. Each runs and prints its own."""
