"""What a user reads back: a run's results, their views and exports, and saved models."""
