"""The methods of actuaries, which all stand on development ratios."""
