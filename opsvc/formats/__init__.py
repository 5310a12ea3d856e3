"""File formats, one module each, and the one table of them; the documents that the service exchanges."""
