"""From one track to an orbit. Each file holds one method."""
