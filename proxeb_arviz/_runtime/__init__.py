"""The machine: compiling, random numbers, interrupts, progress, cores and memory."""
