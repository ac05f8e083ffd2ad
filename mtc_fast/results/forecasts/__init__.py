"""Forecasts that start from a nowcast. Arrays are (date, group), with NaN for a total that is not known."""
