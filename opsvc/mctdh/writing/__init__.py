"""From a sum of products to the text of an `.op` (op.py) and of its `.inp` (inp.py). No reader imports this."""
