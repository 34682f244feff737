"""The response surface: how a family's curve moves with temperature, size and body bias."""
