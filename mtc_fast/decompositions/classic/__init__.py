"""The textbook CP algorithms, step for step, so that they give what TensorLy and pyttb give."""
