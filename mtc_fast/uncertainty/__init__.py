"""From what a method expects to quantiles and joint draws. It knows nothing of labels.

``outlook`` sums the counts and the method's record to a level. One model of the errors is then fitted there: from the
``past`` of that record by ``replayed``, or where there is too little past by ``mack``. ``spread`` turns either into
quantiles and draws. Horizon 0 is the newest date, and age 0 is the present origin.
"""
