"""One line of arithmetic on eight complex numbers at once, in the processor's vector registers.

A compiler does not find this by itself for the three lowest bits of a state, whose partner
amplitudes lie within one register. So it is spelled out in LLVM's vector instructions, which work
on every processor.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 8
_FLOATS = range(2 * LANES)  # real and imaginary parts, in turn
_VECTOR = ir.VectorType(ir.FloatType(), len(_FLOATS))
_FAST = ("fast",)


@intrinsic
def set_products(typing: Any, out: Any, i: Any, factors: Any, state: Any, terms: Any) -> Any:
    """Set out[i + n] to the sum of factors[j + n] * state[(i + n) ^ flip], for each n < 8.

    ``terms`` is a tuple of pairs (j, flip). The arrays are contiguous and of complex64, and i is a
    multiple of 8.
    """

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def place(array: int, index: Any) -> Any:
            data = context.make_array(signature.args[array])(
                context, builder, arguments[array]
            ).data
            return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())

        def picked(first: Any, picks: list[int], second: Any = None) -> Any:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
            return builder.shuffle_vector(first, second or first, mask)

        def flipped(index: Any, flip: Any) -> Any:
            start = builder.xor(index, builder.and_(flip, flip.type(-LANES)))
            own = builder.load(place(3, start), align=4)
            for bit in (1, 2, 4):
                is_set = builder.icmp_signed("!=", builder.and_(flip, flip.type(bit)), flip.type(0))
                own = builder.select(is_set, picked(own, [n ^ 2 * bit for n in _FLOATS]), own)
            return own

        sums = [_VECTOR(None)] * 2  # of the amplitudes times the factors' real and imaginary parts
        for k in range(len(signature.args[4])):
            row, flip = (builder.extract_value(arguments[4], [k, part]) for part in (0, 1))
            factor = builder.load(place(2, row), align=4)
            amplitude = flipped(arguments[1], flip)
            for part in (0, 1):
                both = picked(factor, [n & ~1 | part for n in _FLOATS])
                product = builder.fmul(both, amplitude, flags=_FAST)
                sums[part] = builder.fadd(sums[part], product, flags=_FAST)
        swapped = picked(sums[1], [n ^ 1 for n in _FLOATS])
        real = builder.fsub(sums[0], swapped, flags=_FAST)
        imaginary = builder.fadd(sums[0], swapped, flags=_FAST)
        total = picked(real, [n + n % 2 * len(_FLOATS) for n in _FLOATS], imaginary)
        builder.store(total, place(0, arguments[1]), align=4)

    return types.void(out, types.int64, factors, state, terms), code
