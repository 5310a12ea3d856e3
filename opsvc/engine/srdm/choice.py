"""Choosing a route by its estimated cost, and refusing what none can do."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from opsvc.engine.coordinates.chain import Chain
from opsvc.engine.coordinates.products import Products
from opsvc.engine.srdm import gram_route
from opsvc.engine.srdm.expansion import extent
from opsvc.engine.srdm.gram_route import GramRoute
from opsvc.engine.srdm.mpo_route import MpoRoute
from opsvc.engine.srdm.route import Route, eigen_seconds
from opsvc.engine.srdm.sparse_route import SparseRoute
from opsvc.limits import Cost

ROUTES: dict[str, Callable[[Any], Route]] = {"sparse": SparseRoute, "gram": GramRoute}
_NEGLIGIBLE = 0.02  # seconds
REDUCE = "Fewer terms (convert --max-terms), fewer modes, or fewer NSPOs (--eps) would reduce it."


def estimates(products: Products, *, pairs: bool) -> dict[str, Cost]:
    """Each route's cost before anything is known of the spectra."""
    size, count = extent(products), len(products.terms) + 1
    ranks = np.array(products.ranks, dtype=float)
    acting = np.bincount(products.terms.modes, minlength=len(ranks))
    sizes = np.minimum(ranks, acting + 2)
    fibres = np.minimum(size.entries, size.symbols * acting / max(1, acting.sum()))
    reduction = np.minimum(fibres * ranks, 4 * fibres + acting * ranks)
    costs = {
        "sparse": size.cost
        + Cost(
            1.2e-7 * size.symbols + float((1.5e-4 + reduction * (1e-8 + 2e-10 * np.minimum(sizes, fibres))).sum()),
            130 * size.symbols + 32 * float(reduction.max()),
        ),
        "gram": gram_route.singles_cost(products),
    }
    if pairs and len(ranks) > 3:
        costs["gram"] += gram_route.pairs_cost(count, sizes.astype(int).tolist(), products.is_complex)
        side = float(np.median(sizes)) ** 2
        linked = min(size.pairs, len(ranks) * (len(ranks) - 1) / 2)
        spectra = linked * float(eigen_seconds(min(side, count), products.is_complex))
        costs["sparse"] += Cost(2e-3 + size.pairs * (1e-7 + 1e-9 * side) + spectra)
    return costs


def cheapest(costs: dict[str, Cost]) -> str:
    return min(costs, key=lambda name: (not costs[name].fits(), costs[name].seconds))


def route_for(form: Products | Chain, *, pairs: bool, name: str = "auto") -> Route:
    """The 1-SRDMs by the cheapest route, or by the one named, ready for the pairs if they are wanted."""
    work = "the SMI" if pairs else "the 1-SRDMs"
    if isinstance(form, Chain):
        route: Route = MpoRoute(form)
    else:
        costs = estimates(form, pairs=pairs)
        chosen = cheapest(costs) if name == "auto" else name
        if name == "auto" and not pairs and costs["sparse"].seconds < _NEGLIGIBLE:
            chosen = "sparse"  # its NSPOs come from an SVD, with twice the digits
        costs[chosen].check(f"{work}, by the {chosen} route,", REDUCE)
        route = ROUTES[chosen](form)
        if pairs and len(form.ranks) > 3 and name == "auto" and chosen == "sparse":
            # The numbers of NSPOs are known now, and with them the real cost of the pairs.
            sizes = [len(spectrum.values) for spectrum in route.spectra]
            other = gram_route.singles_cost(form) + gram_route.pairs_cost(len(form.terms), sizes, form.is_complex)
            if cheapest({"sparse": route.pair_cost(), "gram": other}) == "gram" and other.fits():
                route = GramRoute(form)
    if pairs and len(route.spectra) > 3:
        route.pair_cost().check(f"{work}, by the {route.name} route,", REDUCE)
    return route
