"""These modules read files of positions, as a person types them or a broker exports them."""
