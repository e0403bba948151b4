"""Compiling the steps for the hardware, and keeping the programs."""
