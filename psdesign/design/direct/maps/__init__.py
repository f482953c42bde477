"""Infeasibility maps: the heads needed at sampled flow splits, and their HDF5 store."""
