"""Dense calculations from Kronecker products and SVDs. They share no code with the engine."""

from functools import reduce

import numpy as np
from hypothesis import strategies as st

import opsvc


def square(factor):
    return np.diag(factor) if np.ndim(factor) == 1 else np.asarray(factor)


def whole(sizes, products):
    """Σ c ⊗ factors, from (c, {position: matrix}) pairs."""
    return sum(
        c * reduce(np.kron, [square(own.get(k, np.ones(n))) for k, n in enumerate(sizes)]) for c, own in products
    )


def tensor(matrix, sizes):
    """[I_1, …, I_d], where I = (row, column) of one mode."""
    d = len(sizes)
    return (
        matrix.reshape(*sizes, *sizes)
        .transpose([i for k in range(d) for i in (k, d + k)])
        .reshape([n * n for n in sizes])
    )


def unfolded(values, *modes):
    moved = np.moveaxis(values, modes, range(len(modes)))
    return moved.reshape(int(np.prod(moved.shape[: len(modes)])), -1) / np.linalg.norm(values)


def spectrum(values, *modes):
    return np.linalg.svd(unfolded(values, *modes), compute_uv=False) ** 2


def entropy(values):
    return -sum(p * np.log(p) for p in values if p > 0)


def smi(matrix, sizes):
    values = tensor(matrix, sizes)
    singles = [entropy(spectrum(values, k)) for k in range(len(sizes))]
    found = np.zeros((len(sizes),) * 2)
    for a, b in zip(*np.triu_indices(len(sizes), 1)):
        found[a, b] = found[b, a] = (singles[a] + singles[b] - entropy(spectrum(values, a, b))) / 2
    return found


def padded(values, length):
    return np.pad(values, (0, length))[:length]


def array(part):
    return np.array(part["real"]) + 1j * np.array(part.get("imag", 0))


def from_document(document):
    """The operator that a SOP, natural SOP or MPO document describes, from its JSON alone."""
    modes = document["modes"]
    sizes = [mode["size"] for mode in modes]
    shift = array(document.get("shift", {"real": 0})) * np.eye(int(np.prod(sizes)))
    if document["format"] == "opsvc.mpo":
        blocks = [np.ones((1, 1))]
        for mode, core in zip(modes, map(array, document["cores"])):
            operators = np.array([square(array(one)) for one in mode["operators"]])
            blocks = [
                sum(np.kron(block, np.tensordot(core[a, :, b], operators, 1)) for a, block in enumerate(blocks))
                for b in range(core.shape[2])
            ]
        return blocks[0] + shift

    def factor(mode, index):
        own = mode["factors"][index]
        if "nspos" not in mode:
            return array(own)
        return sum(c * square(array(nspo)) for c, nspo in zip(array(own["coordinates"]), mode["nspos"]))

    terms = [{k: factor(mode, dict(term).get(k, 0)) for k, mode in enumerate(modes)} for term in document["terms"]]
    return whole(sizes, zip(array(document["coefficients"]), terms)) + shift


def random_case(seed, count, terms, is_complex, hermitian=False, sizes=None):
    """A SOP and its matrix. Factors are diagonal, full, dependent or constant, and differ in size by orders."""
    random = np.random.default_rng(seed)
    sizes = sizes or [int(n) for n in random.integers(1 if count > 2 else 2, 4, count)]

    def numbers(*shape):
        return random.normal(size=shape) + (1j * random.normal(size=shape) if is_complex else 0)

    pools = []
    for n in sizes:
        a, b = numbers(n), numbers(n, n)
        pools.append([a, b, numbers(n, n), np.diag(a) - 2 * b, 1 - a, np.full(n, 3.0), 1e6 * numbers(n)])
    products = []
    for _ in range(terms):
        chosen = {k: int(random.integers(7)) for k in range(count) if random.random() < 0.55}
        size = 10.0 ** -random.integers(3) * 1e-6 ** list(chosen.values()).count(6)
        products.append((size * numbers(1)[0], {k: pools[k][f] for k, f in chosen.items()}))
    if hermitian:
        products += [(np.conj(c), {k: f.conj().T for k, f in own.items()}) for c, own in products]
    return built(sizes, products), whole(sizes, products), sizes


def built(sizes, products):
    modes = [opsvc.Mode(f"m{k}", n) for k, n in enumerate(sizes)]
    return opsvc.SOP.from_products(modes, [(c, {f"m{k}": f for k, f in own.items()}) for c, own in products])


def cases(**fixed):
    counts, terms = st.sampled_from([4, 5, 1, 2, 3, 4]), st.sampled_from([6, 14, 1, 3])
    return st.builds(lambda *a: random_case(*a, **fixed), st.integers(0, 10**6), counts, terms, st.booleans())
