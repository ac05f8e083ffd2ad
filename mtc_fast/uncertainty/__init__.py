"""Quantiles and joint draws, from what a method expects. Nothing here knows the labels.

``aggregate`` sums the counts and the method's record of past estimates into the *groups* of an ``aggregation``. One
error model is then fitted to the groups: by ``calibration`` on the method's ``past`` errors in each of the
``clusters`` of features, or by ``mack`` where the history is too short. ``spread`` adds the errors of unusual
``events``, and turns the result into quantiles and draws.

Horizon 0 is the newest date, and age 0 is the present origin.
"""
