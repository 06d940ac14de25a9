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


@intrinsic
def add_products(
    typing: Any, out: Any, i: Any, factors: Any, j: Any, state: Any, k: Any, flip: Any, keep: Any
) -> Any:
    """Set out[i + n] = keep * out[i + n] + factors[j + n] * state[k + (n ^ flip)], for n < 8.

    The arrays are contiguous and of complex64. ``keep`` is a boolean.
    """

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def place(first: int) -> Any:
            array = context.make_array(signature.args[first])(context, builder, arguments[first])
            element = builder.gep(array.data, [arguments[first + 1]])
            return builder.bitcast(element, _VECTOR.as_pointer())

        def shuffled(first: Any, picks: list[int], second: Any = None) -> Any:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
            return builder.shuffle_vector(first, second or first, mask)

        total, factor, amplitude = (builder.load(place(first), align=4) for first in (0, 2, 4))
        flip, keep = arguments[6:]
        for bit in (1, 2, 4):
            is_set = builder.icmp_unsigned("!=", builder.and_(flip, flip.type(bit)), flip.type(0))
            partners = shuffled(amplitude, [n ^ 2 * bit for n in _FLOATS])
            amplitude = builder.select(is_set, partners, amplitude)

        fast = ("fast",)
        by_real = builder.fmul(shuffled(factor, [n & ~1 for n in _FLOATS]), amplitude, flags=fast)
        swapped = shuffled(amplitude, [n ^ 1 for n in _FLOATS])
        by_imaginary = builder.fmul(shuffled(factor, [n | 1 for n in _FLOATS]), swapped, flags=fast)
        real = builder.fsub(by_real, by_imaginary, flags=fast)
        imaginary = builder.fadd(by_real, by_imaginary, flags=fast)
        product = shuffled(real, [n + n % 2 * len(_FLOATS) for n in _FLOATS], imaginary)
        added = builder.fadd(total, product, flags=fast)
        builder.store(builder.select(keep, added, product), place(0), align=4)

    whole = types.int64
    return types.void(out, whole, factors, whole, state, whole, whole, types.boolean), code
