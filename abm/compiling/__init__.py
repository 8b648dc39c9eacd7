"""What the compiled engine is built from: intrinsics, references and random numbers."""
