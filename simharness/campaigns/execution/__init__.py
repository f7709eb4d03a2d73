"""Computing a campaign's trials, on threads or on a cluster."""
