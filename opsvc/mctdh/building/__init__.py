"""From the rows of a table to the terms and matrices of a sum of products."""
