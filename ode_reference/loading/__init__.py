"""Files to models, and models to plain data and back."""
