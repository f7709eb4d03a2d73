"""The conformance suite that any solver can be put through."""
