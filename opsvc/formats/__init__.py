"""Options and documents as pydantic models, JSON, npz, and the table of file formats."""
