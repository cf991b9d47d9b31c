"""The one error model, and the decision to stop."""
