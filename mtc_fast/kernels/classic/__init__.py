"""The alternating algorithms' arithmetic: products of small ``matrices``, the ``steps``, and a whole ``sweep``."""
