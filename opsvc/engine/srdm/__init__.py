"""The three routes to the super reduced density matrices (SRDMs), and the choice among them."""
