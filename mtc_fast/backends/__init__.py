"""Fast replacements for TensorLy's and pyttb's decompositions, in the modules ``tensorly`` and ``pyttb``."""
