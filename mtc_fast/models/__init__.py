"""What all estimators share: their arguments, fit, update, save and the queries."""
