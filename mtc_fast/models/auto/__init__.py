"""AutoMTC, whose reasons and formulas are in docs/method.md.

``method`` is the driver. ``releases`` judges each release and ``repair`` mends it, ``tensor`` keeps the CP model up to
date, ``candidates`` turns it and the chain ladders into estimates, and ``ensemble`` weighs those by their backtest.
``origins`` batches the work, ``summary`` stands in for many locations, and ``model`` is the estimator.
"""
