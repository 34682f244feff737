"""What every layer uses: errors, units, remarks, stored formats, safe writing, caches and workers."""
