"""AutoMTC, whose reasons and formulas are in docs/method.md.

``model`` is the estimator, and ``method`` its driver. ``origins`` chooses what to replay, ``repair`` sets abnormal
releases aside, and ``summary`` stands in for many locations. ``tensor`` fits the CP model, with ``holidays`` choosing
each date's seasonal lag. ``candidates`` turns that model, the chain ladders and what is ``shared`` into estimates.
``replay`` scores those, ``weights`` weighs them, and ``past`` gives their blend at any origin. ``rates`` handles
exposure, ``gaps`` fills unknown cells, and ``state`` holds the results.
"""
