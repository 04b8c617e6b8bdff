"""Writes a program of random instructions in assembly language, for QEMU and our core to run.

main.py ARCHITECTURE SEED FILE

The program has 600 groups of a few instructions. After each, it prints six letters of a hash of its
state, so the first letters that differ show the group that is at fault.
"""

import random
import sys
from pathlib import Path

import riscv
import thumb

GROUPS = 600

if __name__ == "__main__":
    architecture, seed, file = sys.argv[1:]
    writer = riscv if architecture.startswith("rv32") else thumb
    Path(file).write_text(writer.program(random.Random(architecture + seed), architecture, GROUPS) + "\n")
