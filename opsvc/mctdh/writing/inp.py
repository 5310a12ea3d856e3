"""The `.inp` that goes with a written operator: its basis, and the sizes of the tables that it needs."""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence

from opsvc.mctdh.definitions.basis_lines import PrimitiveBasis
from opsvc.mctdh.writing.sections import section

BASIS_MARK = "# opsvc wrote this file, and replaces it along with its operator."


def is_written_basis(content: bytes) -> bool:
    return content.partition(b"\n")[0].strip() == BASIS_MARK.encode()


def _signature(content: bytes) -> str:
    return f"# opsvc wrote this file, and replaces it only while it is unedited ({zlib.crc32(content):08x})."


def signed(inp: str) -> str:
    """For a file that is meant to be edited, and is then the user's."""
    return f"{_signature(inp.encode())}\n{inp}"


def is_unedited(content: bytes) -> bool:
    first, _, rest = content.partition(b"\n")
    return first == _signature(rest).encode()


def with_sections(inp: str, lines: Sequence[str]) -> str:
    """The written `.inp` with these lines before its end."""
    return "\n".join([inp.removesuffix("\nend-input\n"), *lines, "end-input\n"])


def allocation_section(sizes: Mapping[str, int]) -> list[str]:
    return section("ALLOC", [f"{key} = {size}" for key, size in sizes.items()])


def write_basis(names: Sequence[str], primitives: Sequence[PrimitiveBasis], sizes: Mapping[str, int]) -> str:
    """`names` are the modes' written names, and `sizes` those of MCTDH's tables that must be raised."""
    basis = [f"{name:<16} {primitive.text}" for name, primitive in zip(names, primitives)]
    return "\n".join([BASIS_MARK, *section("PRIMITIVE-BASIS", basis), *allocation_section(sizes), "end-input\n"])
