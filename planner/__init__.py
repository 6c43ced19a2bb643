"""The ground: orbits, topology, traffic, scheduling and the service that pushes tables."""
