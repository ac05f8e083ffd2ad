"""A nowcast or a backtest as one self-contained HTML page."""
