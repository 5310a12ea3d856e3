"""The signs + − * / for every form of an operator. A number stands for that multiple of the identity."""

from __future__ import annotations

from numbers import Number
from typing import Any, Generic, TypeVar

ResultT = TypeVar("ResultT")


class Arithmetic(Generic[ResultT]):
    __array_ufunc__ = None  # so that numpy's numbers leave `number * operator` to the operator

    def _times(self, number: complex) -> ResultT:
        raise NotImplementedError

    def _plus(self, other: Any, sign: float) -> ResultT:
        """`other` is a number or any operator."""
        raise NotImplementedError

    def __add__(self, other: Arithmetic[Any] | complex) -> ResultT:
        return self._plus(other, 1.0) if isinstance(other, Arithmetic | Number) else NotImplemented

    def __sub__(self, other: Arithmetic[Any] | complex) -> ResultT:
        return self._plus(other, -1.0) if isinstance(other, Arithmetic | Number) else NotImplemented

    def __radd__(self, other: complex) -> ResultT:
        return self + other if isinstance(other, Number) else NotImplemented

    def __rsub__(self, other: complex) -> ResultT:
        negative: Any = -self
        result: ResultT = negative.__radd__(other)
        return result

    def __mul__(self, number: complex) -> ResultT:
        return self._times(number) if isinstance(number, Number) else NotImplemented

    def __rmul__(self, number: complex) -> ResultT:
        return self.__mul__(number)

    def __truediv__(self, number: complex) -> ResultT:
        return self._times(1 / number) if isinstance(number, Number) else NotImplemented

    def __neg__(self) -> ResultT:
        return self._times(-1.0)
