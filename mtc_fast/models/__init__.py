"""Estimators, their result, their intervals and their files."""
