"""The L-shaped method: a master problem in the first stage, refined by cuts from the scenarios."""
