"""AutoMTC: ``repair`` cleans each release, ``tensor`` tracks CP models, ``candidates`` turns them and the chain
ladders into predictions, ``blend`` weighs those by their record, and ``model`` runs these steps at each origin."""
