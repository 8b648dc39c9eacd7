"""The differential equations."""
