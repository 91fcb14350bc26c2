"""The container: its layout, the two ArviZ generations, and NetCDF."""
