"""AutoMTC, whose reasons and formulas are in docs/method.md.

``model`` is the estimator, and ``method`` its driver. ``repair`` sets odd releases aside, and ``tensor`` keeps the CP
model up to date, with ``holidays`` choosing each date's peer. ``candidates`` turns that model, the chain ladders and
what is ``shared`` into estimates. ``replay`` scores those, and ``weights`` blends them. ``origins`` batches the work,
``summary`` stands in for many locations, ``gaps`` fills unknown cells, and ``saving`` writes the ``state``.
"""
