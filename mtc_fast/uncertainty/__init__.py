"""From what a method expects to quantiles and joint draws. It knows nothing of labels.

``aggregate`` sums the counts and the method's record to a level, whose series are *groups*. One model of the errors is
then fitted there: by ``calibration`` on the method's ``past`` errors, or where there is too little past by ``mack``.
``spread`` adds the errors of odd ``events``, and turns all into quantiles and draws. Horizon 0 is the newest date, and
age 0 is the present origin.
"""
