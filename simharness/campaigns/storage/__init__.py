"""The output folder, and the store of trials inside it."""
