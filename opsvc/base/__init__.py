"""What every layer stands on: limits, warnings, progress, options, and files as people save them."""
