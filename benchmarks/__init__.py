"""Speed (`python -m benchmarks`) and the long statistical checks (`python -m benchmarks.verification`)."""
