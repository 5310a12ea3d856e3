"""The three routes to the super reduced density matrices (SRDMs), and the choice among them.

`route` defines the SRDMs and what a route gives, and `choice` picks one by the `timings`. `gram_route` and
`mpo_route` are the paper's. The sparse route is read in the order `expansion`, `fibres`, `sparse_singles`,
`sparse_route`, `links`, and one example runs through it. `overlaps` gives norms by the same means.
"""
