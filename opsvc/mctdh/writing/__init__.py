"""From a sum of products to the text of an `.op`."""
