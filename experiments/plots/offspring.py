"""The distribution of secondary cases."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .style import colour, legend_below, panels


def offspring(table: pd.DataFrame, title: str) -> Figure:
    figure, (axes,) = panels(1, title)
    caused, ended = table["secondary_cases"], table["ended"]
    bars = [
        axes.bar(caused, ended, color=colour(0), label="infection has ended"),
        axes.bar(caused, table["cases"] - ended, bottom=ended, color=colour(4), label="still infected at the end"),
    ]
    axes.set(xlabel="secondary cases (people infected by one case)", ylabel="cases, in all runs")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_below(figure, bars)
    return figure
