"""Fits for the eye: plots, the Jupyter dashboard and the HTML report.

Import each module where it is used, since most load matplotlib, and some ipywidgets.
"""
