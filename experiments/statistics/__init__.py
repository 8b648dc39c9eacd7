"""Intervals and sampling designs."""
