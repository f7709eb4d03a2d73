"""The parts of ``update``: what it is given, who is who, and each object's story."""
