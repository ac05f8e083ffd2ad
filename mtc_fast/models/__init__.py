"""Estimators and their results. They unwrap `Reports` once, and hand the counts down."""
