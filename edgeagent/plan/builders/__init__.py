"""One constraint builder for each kind of asset. Each adds its part to the model, and reads it back."""
