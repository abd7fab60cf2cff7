"""The compiled simulation. It emits events, and knows neither payoffs nor databases."""
