"""The actuarial methods, which all rest on development ratios."""
