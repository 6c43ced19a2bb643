"""Topologies: Walker patterns, orbital elements, ground stations, links files and churn."""
