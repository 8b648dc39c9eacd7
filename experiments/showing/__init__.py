"""The words and the plot style that studies share."""
