"""Matrix population models."""
