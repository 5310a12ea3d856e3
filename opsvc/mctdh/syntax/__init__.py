"""From text to sections, expressions and the cells of a table."""
