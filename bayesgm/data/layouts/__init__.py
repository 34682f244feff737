"""From what a user hands over (folders, manifests, tables, sweeps) to families or to one device."""
