"""Operands at which arithmetic goes wrong."""

import struct

FORMATS = {16: (5, 10), 32: (8, 23), 64: (11, 52)}


def awkward(draw):
    """An integer of 32 bits."""
    ends = [0, 1, 2, 31, 32, 33, 255, 256, 0x7FFF, 0x8000, 0x7FFF_FFFF, 0x8000_0000, 0x8000_8000]
    value = draw.choice(ends) if draw.random() < 0.4 else draw.getrandbits(32) >> draw.randrange(32)
    return draw.choice([value, value, -value, ~value, draw.getrandbits(32)]) & 0xFFFF_FFFF


def awkward_float(draw, width):
    """The bits of a zero, a subnormal, an infinity, a NaN, or a number near a tie or a limit."""
    if width > 16 and draw.random() < 0.15:
        halves = (awkward(draw) - draw.choice([0, 1 << 32])) / draw.choice([1, 2])
        return int.from_bytes(struct.pack("<f" if width == 32 else "<d", halves), "little")
    exponent_bits, fraction_bits = FORMATS[width]
    top, bias = (1 << exponent_bits) - 1, (1 << exponent_bits - 1) - 1
    # The last of these are where a narrower format ends, and where a product becomes subnormal.
    near = [bias, bias, bias, bias + 31, 0, top, bias - 14, bias + 15, bias - 126, bias // 2]
    exponent = draw.choice(near) + draw.choice([0, 0, 1, -1, draw.randrange(-12, 13)])
    some = draw.getrandbits(fraction_bits)
    fraction = draw.choice([0, -1, some, some, some << draw.randrange(fraction_bits), some % 4, ~(some % 4)])
    magnitude = min(max(exponent, 0), top) << fraction_bits | fraction % (1 << fraction_bits)
    return draw.getrandbits(1) << width - 1 | magnitude
