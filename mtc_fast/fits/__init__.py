"""What a fit holds, whatever its method, and what a method must provide."""
