"""Building matrix product operators (MPOs) from sums of products."""
