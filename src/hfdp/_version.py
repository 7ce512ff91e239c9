"""The version, for every layer and for the build."""

__version__ = "0.3.0"
