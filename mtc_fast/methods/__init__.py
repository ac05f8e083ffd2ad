"""The six estimators, each beside its algorithm."""
