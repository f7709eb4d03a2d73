"""The registry and the plug-in interface, with a folder for each kind of solver."""
