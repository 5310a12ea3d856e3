"""The JSON documents: their parts, those of operators, jobs and problems, and their encoding."""
