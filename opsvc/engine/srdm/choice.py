"""Choosing a route by its estimated cost, and refusing what none can do."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from opsvc.base.limits import Cost
from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.products import Products
from opsvc.engine.srdm import gram_route, timings
from opsvc.engine.srdm.expansion import Extent, extent
from opsvc.engine.srdm.gram_route import GramRoute
from opsvc.engine.srdm.mpo_route import MpoRoute
from opsvc.engine.srdm.route import Route, eigen_seconds
from opsvc.engine.srdm.sparse_route import SparseRoute
from opsvc.operators.matrices import Array

ROUTES: dict[str, Callable[[Products], Route]] = {"sparse": SparseRoute, "gram": GramRoute}
HOW_TO_REDUCE = "Fewer terms (convert --max-terms), fewer modes, or fewer NSPOs (--eps) would reduce it."
_NEGLIGIBLE_SECONDS = 0.02
_MOST_MODES_WITHOUT_PAIRS = 3  # up to here a pair has the entropy of the mode that is left, or none
# What grouping a tensor into fibres holds at its peak
_BYTES_PER_SYMBOL = 130
_BYTES_PER_FIBRE_ELEMENT = 32


def _sparse_singles_cost(tensor: Extent, ranks: Array, terms_on_mode: Array, nspo_counts: Array) -> Cost:
    fibre_counts = np.minimum(tensor.entries, tensor.symbols * terms_on_mode / max(1, terms_on_mode.sum()))
    elements = np.minimum(fibre_counts * ranks, 4 * fibre_counts + terms_on_mode * ranks)
    direction_counts = np.minimum(nspo_counts, fibre_counts)
    per_element = timings.DIRECTIONS_PER_ELEMENT + timings.DIRECTIONS_PER_MULTIPLY_ADD * direction_counts
    direction_seconds = float((timings.DIRECTIONS_PER_MODE + elements * per_element).sum())
    return tensor.cost + Cost(
        timings.FIBRES_PER_SYMBOL * tensor.symbols + direction_seconds,
        _BYTES_PER_SYMBOL * tensor.symbols + _BYTES_PER_FIBRE_ELEMENT * float(elements.max()),
    )


def _sparse_pairs_cost(tensor: Extent, term_count: int, nspo_counts: Array, is_complex: bool) -> Cost:
    dimension = float(np.median(nspo_counts)) ** 2  # of a typical 2-SRDM
    coupled_pairs = min(tensor.symbol_pairs, len(nspo_counts) * (len(nspo_counts) - 1) / 2)
    spectra_seconds = coupled_pairs * float(eigen_seconds(min(dimension, term_count), is_complex))
    per_link = timings.GUESSED_PAIRS_PER_LINK + timings.GUESSED_PAIRS_PER_ELEMENT * dimension
    return Cost(timings.GUESSED_PAIRS_SETUP + tensor.symbol_pairs * per_link + spectra_seconds)


def estimates(products: Products, *, pairs: bool) -> dict[str, Cost]:
    """Each route's cost before anything is known of the spectra."""
    tensor, term_count = extent(products), len(products.terms) + 1  # a shift may add a term
    ranks = np.array(products.ranks, dtype=float)
    terms_on_mode = np.bincount(products.terms.modes, minlength=len(ranks))
    nspo_counts = np.minimum(ranks, terms_on_mode + 2)  # at most one a term, factor 0 and the identity
    costs = {
        "sparse": _sparse_singles_cost(tensor, ranks, terms_on_mode, nspo_counts),
        "gram": gram_route.singles_cost(products),
    }
    if pairs and len(ranks) > _MOST_MODES_WITHOUT_PAIRS:
        costs["gram"] += gram_route.pairs_cost(term_count, nspo_counts.astype(int).tolist(), products.is_complex)
        costs["sparse"] += _sparse_pairs_cost(tensor, term_count, nspo_counts, products.is_complex)
    return costs


def cheapest(costs: dict[str, Cost]) -> str:
    """The quickest of those that fit the budget, or of all if none does."""
    return min(costs, key=lambda name: (not costs[name].fits(), costs[name].seconds))


def _gram_is_cheaper_after_all(products: Products, sparse: Route) -> bool:
    """The sparse route's 1-SRDMs give the numbers of NSPOs, and with them the real cost of the pairs."""
    nspo_counts = [len(spectrum.values) for spectrum in sparse.spectra]
    gram_pairs = gram_route.pairs_cost(len(products.terms), nspo_counts, products.is_complex)
    gram = gram_route.singles_cost(products) + gram_pairs
    return cheapest({"sparse": sparse.pair_cost(), "gram": gram}) == "gram" and gram.fits()


def route_for(form: Products | Chain, *, pairs: bool, name: str = "auto") -> Route:
    """The 1-SRDMs by the cheapest route, or by the one named, ready for the pairs if they are wanted."""
    work = "the SMI" if pairs else "the 1-SRDMs"
    if isinstance(form, Chain):
        route: Route = MpoRoute(form)
    else:
        costs = estimates(form, pairs=pairs)
        choice = cheapest(costs) if name == "auto" else name
        if name == "auto" and not pairs and costs["sparse"].seconds < _NEGLIGIBLE_SECONDS:
            choice = "sparse"  # its NSPOs come from an SVD, with twice the digits
        costs[choice].check(f"{work}, by the {choice} route,", HOW_TO_REDUCE)
        route = ROUTES[choice](form)
        may_switch = name == "auto" and choice == "sparse" and pairs and len(form.ranks) > _MOST_MODES_WITHOUT_PAIRS
        if may_switch and _gram_is_cheaper_after_all(form, route):
            route = GramRoute(form)
    if pairs and len(route.spectra) > _MOST_MODES_WITHOUT_PAIRS:
        route.pair_cost().check(f"{work}, by the {route.name} route,", HOW_TO_REDUCE)
    return route
