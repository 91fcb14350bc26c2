"""Simulation-based calibration (Talts et al. 2018).

If a sampler is exact, the rank of the truth among its draws is uniform.
"""
