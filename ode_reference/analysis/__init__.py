"""What the papers derive by hand, computed for any model."""
