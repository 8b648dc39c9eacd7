"""The Mesa model: the same process as the compiled engine, in plain Python. Start reading at model.py."""
