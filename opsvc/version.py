"""The release number, in one place for the package metadata and for documents."""

__version__ = "0.1.0"
