"""Learn a scorecard whose own labels meet the bound. docs/method.md describes the steps."""
