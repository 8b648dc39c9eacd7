"""Text to expressions, and expressions to the terms of a rate."""
