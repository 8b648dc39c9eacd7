"""The compiled engine: one exact event loop that reads any model from tables. docs/engine.md has the method."""
