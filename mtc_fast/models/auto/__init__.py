"""AutoMTC, whose formulas are in docs/method.md.

``senders`` judges each release and ``repair`` mends it, ``tensor`` tracks two CP models, ``candidates`` turns them and
the chain ladders into predictions, ``blend`` weighs those by their record, and ``replay`` runs these steps at each
origin. What all locations share is learned from the small tensors of ``panel``. ``model`` is the estimator.
"""
