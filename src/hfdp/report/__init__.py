"""Plots of a fitted model, and a self-contained HTML report."""

from hfdp.report.library import write_report
from hfdp.report.plots import plot_centres, plot_n_clusters, plot_prior, plot_shares

__all__ = ["plot_centres", "plot_n_clusters", "plot_prior", "plot_shares", "write_report"]
