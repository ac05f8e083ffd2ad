"""The kernels behind TensorLy and pyttb. Import ``tensorly`` or ``pyttb`` from here."""
