"""What the analyses share: preparing a problem, influence values, resampling and intervals."""
