"""What the two engines share: their output, and the watch kept on a run."""
