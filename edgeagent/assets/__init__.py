"""One folder for each kind of asset."""
