"""Users' own models: their code, its arguments and its errors."""
