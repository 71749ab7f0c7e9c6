"""Private: district risk by fuzzy AHP, after Piyatilake and Perera 2020."""

__all__: list[str] = []
