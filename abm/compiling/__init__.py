"""What any compiled code needs: numba's settings, the cache, intrinsics and random numbers."""
