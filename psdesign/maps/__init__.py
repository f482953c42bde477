"""Infeasibility maps: sampling of flow splits, bounded regions and the HDF5 store."""
